-- What the documents of earlier formats tell of where a run's losses came from.
SELECT run_id, json_extract_string(settings, '$.extracts'), previous_run_id,
       json_extract(document, '$.data.files'), json_extract(document, '$.details.notes')
FROM runs JOIN run_documents USING (run_id)
WHERE run_id NOT IN (SELECT run_id FROM run_provenance);
