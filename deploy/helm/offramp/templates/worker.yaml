{{- $worker := dict "root" $ "component" "worker" "args" (list "run") }}
apiVersion: apps/v1
kind: Deployment
metadata: {{ include "offramp.metadata" $worker | nindent 2 }}
spec:
  replicas: {{ .Values.worker.replicas }}
  strategy: {type: {{ .Values.worker.strategy }}}
  selector:
    matchLabels: {{ include "offramp.selector" $worker | nindent 6 }}
  template:
    {{- include "offramp.pod" $worker | nindent 4 }}
          {{- include "offramp.probes" 9464 | nindent 10 }}
---
apiVersion: v1
kind: Service
metadata: {{ include "offramp.metadata" $worker | nindent 2 }}
spec:
  selector: {{ include "offramp.selector" $worker | nindent 4 }}
  # No worker is ready while Kafka is away, which is when an operator needs the console.
  publishNotReadyAddresses: true
  ports:
    - {name: http, port: 9464, targetPort: http}
{{- if gt (int .Values.worker.replicas) 1 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{ include "offramp.metadata" $worker | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{ include "offramp.selector" $worker | nindent 6 }}
{{- end }}
