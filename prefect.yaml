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
  description: 'The accepted history with the current prices and rates, or a trial: see the Run form.'
  entrypoint: flows.capital.capital_run
  concurrency_limit: 1
  parameters:
    home: '{{ $OPCAP_HOME }}'
  schedules:
  - cron: 0 6 5 * *
    timezone: UTC
    active: true
    slug: monthly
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
  concurrency_limit:
    limit: 1
    collision_strategy: CANCEL_NEW
  parameters:
    home: '{{ $OPCAP_HOME }}'
  schedules:
  - cron: '*/15 * * * *'
    timezone: UTC
    active: true
    slug: watch
    parameters:
      keep_watching: true
  work_pool:
    name: opcap
- name: approve
  description: Make a completed run the official figure of its as-of month.
  entrypoint: flows.decisions.approve_run
  parameters:
    home: '{{ $OPCAP_HOME }}'
  work_pool:
    name: opcap
- name: withdraw
  description: Take a run, and the extract that it accepted, out of the history.
  entrypoint: flows.decisions.withdraw_run
  parameters:
    home: '{{ $OPCAP_HOME }}'
  work_pool:
    name: opcap
- name: override
  description: Run a stopped run's extract again, past the checks that stopped it.
  entrypoint: flows.decisions.override_run
  parameters:
    home: '{{ $OPCAP_HOME }}'
  work_pool:
    name: opcap
- name: freeze
  description: Have later runs use one run's model.
  entrypoint: flows.decisions.freeze_run
  parameters:
    home: '{{ $OPCAP_HOME }}'
  work_pool:
    name: opcap
- name: unfreeze
  description: Have later runs fit their own model again.
  entrypoint: flows.decisions.unfreeze_run
  parameters:
    home: '{{ $OPCAP_HOME }}'
  work_pool:
    name: opcap
