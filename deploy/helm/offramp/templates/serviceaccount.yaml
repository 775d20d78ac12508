{{- if .Values.serviceAccount.create }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "offramp.serviceAccount" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{ include "offramp.labels" (dict "root" $) | nindent 4 }}
  annotations: {{ toYaml .Values.serviceAccount.annotations | nindent 4 }}
automountServiceAccountToken: false
{{- end }}
