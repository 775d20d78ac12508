{{- if .Values.reranker.enabled }}
{{- $own := .Values.reranker }}
{{- $reranker := dict "root" $ "component" "reranker" "args" (prepend $own.args "serve") }}
{{- if not (or .Values.settings.penalties_topic .Values.settings.penalties_file $own.args) }}
{{- fail "The re-ranker has no penalties to read. Set settings.penalties_topic, or set reranker.enabled to false." }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata: {{ include "offramp.metadata" $reranker | nindent 2 }}
spec:
  {{- if not $own.autoscaling.enabled }}
  replicas: {{ $own.replicas }}
  {{- end }}
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  selector:
    matchLabels: {{ include "offramp.selector" $reranker | nindent 6 }}
  template:
    {{- include "offramp.pod" $reranker | nindent 4 }}
          {{- include "offramp.probes" 8081 | nindent 10 }}
          lifecycle:
            # Requests still arrive for a moment after a pod has left its Service.
            preStop: {exec: {command: [sleep, "5"]}}
---
apiVersion: v1
kind: Service
metadata: {{ include "offramp.metadata" $reranker | nindent 2 }}
spec:
  selector: {{ include "offramp.selector" $reranker | nindent 4 }}
  ports:
    - {name: http, port: 8081, targetPort: http}
{{- if $own.autoscaling.enabled }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {{ include "offramp.metadata" $reranker | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ include "offramp.name" . }}-reranker}
  minReplicas: {{ $own.autoscaling.minReplicas }}
  maxReplicas: {{ $own.autoscaling.maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ $own.autoscaling.targetCPUUtilization }}}
{{- end }}
{{- if $own.disruptionBudget.enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{ include "offramp.metadata" $reranker | nindent 2 }}
spec:
  maxUnavailable: {{ toJson $own.disruptionBudget.maxUnavailable }}
  selector:
    matchLabels: {{ include "offramp.selector" $reranker | nindent 6 }}
{{- end }}
{{- end }}
