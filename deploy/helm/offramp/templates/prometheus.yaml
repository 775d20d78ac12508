{{- $own := dict "root" $ "labels" .Values.prometheus.labels }}
{{- if .Values.prometheus.podMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata: {{ include "offramp.metadata" $own | nindent 2 }}
spec:
  selector:
    matchLabels: {{ include "offramp.selector" $own | nindent 6 }}
  podMetricsEndpoints:
    - port: http
      # The rules know the workers as the job `offramp`.
      relabelings:
        - {action: replace, targetLabel: job, replacement: offramp}
        - action: replace
          sourceLabels: [__meta_kubernetes_pod_container_name]
          regex: reranker
          targetLabel: job
          replacement: offramp-serve
{{- end }}
{{- if .Values.prometheus.rules }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{ include "offramp.metadata" $own | nindent 2 }}
spec:
  groups:
    {{- $rules := .Files.Get "files/prometheus-rules.yml" | fromYaml }}
    {{- range required "files/prometheus-rules.yml must be a link to deploy/prometheus-rules.yml." $rules.groups }}
    {{- if or $.Values.prometheus.graphRules (ne .name "offramp-graph") }}
    {{- list . | toYaml | nindent 4 }}
    {{- end }}
    {{- end }}
{{- end }}
