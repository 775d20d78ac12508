# docs/guides/deploy.md covers installing, upgrading, backing up and restoring.

image:
  # Build the Dockerfile, and push the image to a registry of your own.
  repository: offramp
  # Empty for the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# This becomes offramp.toml in every pod. docs/reference/settings.md lists the names.
settings:
  neo4j_uri: bolt://neo4j:7687
  kafka_bootstrap: kafka:9092
  # To mitigate, give max_relevance_loss or a budget, and set the mode to propose or enforce.
  mode: observe
  # The re-ranker needs these two. Without it, set both to null.
  reorder: true
  penalties_topic: offramp-penalties

# Settings that come from your own Secrets. The re-ranker gets only those of Kafka.
#   neo4j_password: {name: neo4j-login, key: password}
secrets: {}

# For every pod: such as a Secret with the file that kafka_ca_file names.
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
podLabels: {}
podAnnotations: {}
# Numbers for the user and the group. Set them to null where the cluster assigns them.
podSecurityContext:
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001

serviceAccount:
  create: true
  name: ""
  # Such as the role for AWS_MSK_IAM.
  annotations: {}

worker:
  # One serves each graph. The others keep a copy in memory, to take over in seconds.
  replicas: 2
  # Recreate never runs two releases at once. The lists stay served while no worker runs.
  strategy: Recreate
  # Each replica needs the memory for all graphs: see docs/reference/benchmarks.md.
  resources:
    requests: {cpu: 500m, memory: 1Gi}
  nodeSelector: {}
  tolerations: []
  affinity: {}

reranker:
  enabled: true
  # Further flags of `offramp serve`, such as [--graph, news].
  args: []
  # With no autoscaler.
  replicas: 2
  autoscaling:
    enabled: true
    minReplicas: 2
    maxReplicas: 10
    # In percent of the CPU that is requested. A replica uses one core at most.
    targetCPUUtilization: 60
  disruptionBudget:
    enabled: true
    maxUnavailable: 1
  resources:
    requests: {cpu: 500m, memory: 512Mi}
  nodeSelector: {}
  tolerations: []
  affinity: {}

# Runs `offramp sync` on a schedule.
sync:
  enabled: false
  schedule: "0 3 * * *"
  args: [/data/items.csv, /data/edges.csv]
  # What to mount at /data, such as {persistentVolumeClaim: {claimName: exports}}. Unset, it is an
  # empty folder for initContainers to fill. They find it as the volume `data`.
  volume: {}
  initContainers: []
  deadlineSeconds: 10800
  resources:
    requests: {cpu: 500m, memory: 1Gi}
  nodeSelector: {}
  tolerations: []
  affinity: {}

# For the console. The re-ranker has no login, so it stays inside the cluster.
ingress:
  enabled: false
  host: ""
  className: ""
  annotations: {}
  # The Secret with the certificate. Empty, if TLS ends before the ingress or it has a default.
  tlsSecret: ""
  # The ingress needs settings.oidc_issuer, unless it signs people in itself.
  hasOwnLogin: false

# Nothing reaches the pods but the peers listed here, each a podSelector, namespaceSelector or ipBlock.
networkPolicy:
  enabled: false
  console: []
  reranker: []
  prometheus: []
  # Rules for what the pods may reach. With none, they may reach anything.
  egress: []

# Both need the Prometheus Operator.
prometheus:
  podMonitor: false
  rules: false
  # Turn this off if settings.alertmanager_url delivers the worker's own alerts.
  graphRules: true
  # The labels by which your Prometheus selects them.
  labels: {}
