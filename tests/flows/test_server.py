import socket
from urllib.parse import urlsplit

import httpx


def test_a_client_that_leaves_in_the_middle_of_a_request_is_no_fault_of_the_server(api_url, server_log):
    with socket.create_connection(("127.0.0.1", urlsplit(api_url).port)) as client:
        head = (
            "POST /api/logs/ HTTP/1.1\r\nHost: here\r\nContent-Type: application/json\r\nContent-Length: 50"
        )
        client.sendall(f"{head}\r\n\r\n[".encode())
    for _ in range(5):
        assert httpx.post(f"{api_url}/flow_runs/count", json={}, timeout=60).status_code in (200, 503)
    assert "Traceback" not in server_log.read_text()
