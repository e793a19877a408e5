SELECT document, inputs FROM run_documents WHERE run_id = $run_id;
