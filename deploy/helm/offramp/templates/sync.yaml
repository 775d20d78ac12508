{{- if .Values.sync.enabled }}
{{- $sync := dict "root" $ "component" "sync" "args" (prepend .Values.sync.args "sync") }}
{{- if not (or .Values.sync.volume .Values.sync.initContainers .Values.extraVolumes) }}
{{- fail "sync has no files to read. Set sync.volume, or fetch them with sync.initContainers." }}
{{- end }}
apiVersion: batch/v1
kind: CronJob
metadata: {{ include "offramp.metadata" $sync | nindent 2 }}
spec:
  schedule: {{ .Values.sync.schedule | quote }}
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      # It waits out a short outage itself. A refused snapshot or a missed budget needs a person.
      backoffLimit: 0
      activeDeadlineSeconds: {{ int .Values.sync.deadlineSeconds }}
      template:
        {{- include "offramp.pod" $sync | nindent 8 }}
{{- end }}
