import socket
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import httpx

from tests.flows.test_watcher import deployed


def test_a_client_that_leaves_in_the_middle_of_a_request_is_no_fault_of_the_server(api_url, server_log):
    with socket.create_connection(("127.0.0.1", urlsplit(api_url).port)) as client:
        head = (
            "POST /api/logs/ HTTP/1.1\r\nHost: here\r\nContent-Type: application/json\r\nContent-Length: 50"
        )
        client.sendall(f"{head}\r\n\r\n[".encode())
    for _ in range(5):
        assert httpx.post(f"{api_url}/flow_runs/count", json={}, timeout=60).status_code == 200
    assert "Traceback" not in server_log.read_text()


def test_many_submissions_at_once_are_each_accepted_once(api_url):
    with (
        deployed("monthly") as (client, _),
        httpx.Client(timeout=120) as http,
        ThreadPoolExecutor(12) as pool,
    ):
        deployment = client.read_deployment_by_name("opcap-capital/monthly").id
        address = f"{api_url}/deployments/{deployment}/create_flow_run"
        statuses = list(pool.map(lambda _: http.post(address, json={}).status_code, range(36)))
        count = http.post(
            f"{api_url}/flow_runs/count", json={"deployments": {"id": {"any_": [str(deployment)]}}}
        )
    assert (statuses, count.json()) == ([201] * 36, 36)
