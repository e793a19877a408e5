SELECT coalesce(max(format), 0) FROM migrations;
