-- The fresh rows that are stored already.
SELECT position, stored.posting_id
FROM fresh JOIN postings AS stored
    ON stored.date = fresh.date AND stored.amount = fresh.amount AND stored.occurrence = fresh.occurrence
    AND stored.event_id IS NOT DISTINCT FROM fresh.event_id
    AND stored.gross_loss IS NOT DISTINCT FROM fresh.gross_loss
    AND stored.recovery IS NOT DISTINCT FROM fresh.recovery
    AND stored.insurance_recovery IS NOT DISTINCT FROM fresh.insurance_recovery
    AND stored.business_line IS NOT DISTINCT FROM fresh.business_line
    AND stored.event_type IS NOT DISTINCT FROM fresh.event_type
    AND stored.country IS NOT DISTINCT FROM fresh.country
    AND stored.currency IS NOT DISTINCT FROM fresh.currency
    AND stored.weight IS NOT DISTINCT FROM fresh.weight
    AND stored.provision IS NOT DISTINCT FROM fresh.provision
    AND stored.legal_entity IS NOT DISTINCT FROM fresh.legal_entity
    AND stored.description IS NOT DISTINCT FROM fresh.description
    AND stored.status IS NOT DISTINCT FROM fresh.status
    AND stored.loss_type IS NOT DISTINCT FROM fresh.loss_type
    AND stored.threshold IS NOT DISTINCT FROM fresh.threshold
    AND stored.occurrence_date IS NOT DISTINCT FROM fresh.occurrence_date
    AND stored.detection_date IS NOT DISTINCT FROM fresh.detection_date
    AND stored.credit_related IS NOT DISTINCT FROM fresh.credit_related
    AND stored.other_cells IS NOT DISTINCT FROM fresh.other_cells;
