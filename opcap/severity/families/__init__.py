"""One file a parametric family; `opcap.severity.registry` lists them."""
