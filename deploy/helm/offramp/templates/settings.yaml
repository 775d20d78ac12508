apiVersion: v1
kind: ConfigMap
metadata: {{ include "offramp.metadata" (dict "root" $) | nindent 2 }}
data:
  offramp.toml: |
    {{- include "offramp.settings" . | trim | nindent 4 }}
