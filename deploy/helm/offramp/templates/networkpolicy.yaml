{{- $policy := .Values.networkPolicy }}
{{- if $policy.enabled }}
{{- $peers := dict "worker" (concat $policy.console $policy.prometheus) "reranker" (concat $policy.reranker $policy.prometheus) "sync" list }}
{{- range $component, $from := $peers }}
{{- $own := dict "root" $ "component" $component }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{ include "offramp.metadata" $own | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{ include "offramp.selector" $own | nindent 6 }}
  policyTypes: [Ingress{{ if $policy.egress }}, Egress{{ end }}]
  {{- /* A rule with no peers would let everyone in. */}}
  {{- with $from }}
  ingress:
    - ports: [{port: http}]
      from: {{ toYaml . | nindent 8 }}
  {{- end }}
  {{- with $policy.egress }}
  egress: {{ toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
{{- end }}
