# opcap's deployments, for a team with its own Prefect server and workers; `opcap serve` registers the same.
#
#   export PREFECT_API_URL=...  OPCAP_HOME=/absolute/path/of/the/home
#   prefect worker start --pool opcap --type process --install-policy never
#   prefect deploy --all
#
# Each worker needs opcap installed and the home folder at that path.
name: opcap
pull:
- prefect.deployments.steps.set_working_directory:
    directory: /
deployments:
- name: monthly
  description: The accepted history, with the current prices and rates.
  entrypoint: flows.capital.capital_run
  concurrency_limit: 1
  parameters:
    home: '{{ $OPCAP_HOME }}'
  schedules:
  - cron: 0 6 5 * *
    timezone: UTC
    active: true
  work_pool:
    name: opcap
- name: new-extract
  description: Runs when the watcher has found a whole new extract in the inbox.
  entrypoint: flows.capital.capital_run
  concurrency_limit: 1
  parameters:
    home: '{{ $OPCAP_HOME }}'
  triggers:
  - name: opcap extract arrived
    expect:
    - opcap.extract.arrived
    match:
      prefect.resource.id: opcap.inbox
    parameters:
      ticket: '{{ event.payload.ticket }}'
  work_pool:
    name: opcap
- name: watcher
  description: Looks at the inbox. Its schedule is off under `opcap serve`, which always looks.
  entrypoint: flows.watcher.watch_inbox
  concurrency_limit: 1
  parameters:
    home: '{{ $OPCAP_HOME }}'
  schedules:
  - cron: '* * * * *'
    timezone: UTC
    active: true
  work_pool:
    name: opcap
