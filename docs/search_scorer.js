// How the site's search ranks its results. The weights are Sphinx's own, and the last step is ours:
// every page of the manual comes before the entries of the API reference.
var Scorer = {
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
  score: ([page, , , , score]) => (page === "docs/api" ? score - 1000 : score),
};
