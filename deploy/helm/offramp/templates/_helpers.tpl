{{/* The templates with a `component` take (dict "root" $ "component" NAME). */}}

{{/* Short enough for a CronJob's name, which ends at 52 characters. */}}
{{- define "offramp.name" -}}
{{- $name := ternary .Release.Name (printf "%s-offramp" .Release.Name) (contains "offramp" .Release.Name) -}}
{{- $name | trunc 43 | trimSuffix "-" -}}
{{- end }}

{{- define "offramp.selector" -}}
app.kubernetes.io/name: offramp
app.kubernetes.io/instance: {{ .root.Release.Name | quote }}
{{- with .component }}
app.kubernetes.io/component: {{ . }}
{{- end }}
{{- end }}

{{- define "offramp.labels" -}}
{{ include "offramp.selector" . }}
app.kubernetes.io/version: {{ .root.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .root.Release.Service }}
{{- end }}

{{- define "offramp.metadata" -}}
name: {{ include "offramp.name" .root }}{{ with .component }}-{{ . }}{{ end }}
namespace: {{ .root.Release.Namespace | quote }}
labels:
  {{- include "offramp.labels" . | nindent 2 }}
  {{- with .labels }}{{ toYaml . | nindent 2 }}{{ end }}
{{- end }}

{{- define "offramp.serviceAccount" -}}
{{- .Values.serviceAccount.name | default (ternary (include "offramp.name" .) "default" .Values.serviceAccount.create) -}}
{{- end }}

{{/* Any value as TOML. Helm's own toToml would write 1000 as 1000.0. */}}
{{- define "offramp.toml" -}}
{{- if kindIs "map" . -}}
{{- $pairs := list -}}
{{- range $name, $value := . -}}
{{- $pairs = append $pairs (printf "%s = %s" (toJson $name) (include "offramp.toml" $value)) -}}
{{- end -}}
{{ printf "{%s}" (join ", " $pairs) }}
{{- else -}}
{{ toJson . }}
{{- end -}}
{{- end }}

{{/* offramp.toml: the user's settings, and what follows from the other values. */}}
{{- define "offramp.settings" -}}
{{- $worker := printf "%s-worker" (include "offramp.name" .) -}}
{{- $service := printf "%s.%s" $worker .Release.Namespace -}}
{{- $hosts := list $worker $service (print $service ".svc") (print $service ".svc.cluster.local") -}}
{{- $implied := dict "warm_standby" (gt (int .Values.worker.replicas) 1) -}}
{{- if .Values.ingress.enabled -}}
{{- $hosts = append $hosts .Values.ingress.host -}}
{{- if .Values.settings.oidc_issuer -}}
{{- $_ := set $implied "console_url" (print "https://" .Values.ingress.host) -}}
{{- end -}}
{{- end -}}
{{- $given := .Values.settings.http_hosts | default list -}}
{{- $given = ternary (splitList "," (toString $given | nospace)) $given (kindIs "string" $given) -}}
{{- $settings := mergeOverwrite $implied (deepCopy .Values.settings) (dict "http_hosts" (concat $hosts $given)) -}}
{{- range $name, $value := $settings }}
{{- if regexMatch "(password|secret)$|^(webhook|slack)_url$" $name }}
{{- fail (printf "settings.%s would be stored in the open. Put it in a Secret, and name that in secrets.%s." $name $name) }}
{{- else if has $name (list "http" "serve_http") }}
{{- fail (printf "settings.%s is set by the chart, as its probes and Services use the port. Remove it." $name) }}
{{- else if not (kindIs "invalid" $value) }}
{{ $name }} = {{ include "offramp.toml" $value }}
{{- end }}
{{- end }}
{{- end }}

{{/* A pod's template, up to the further fields of its one container. It also takes `args`. */}}
{{- define "offramp.pod" -}}
{{- $values := .root.Values -}}
{{- $own := get $values .component -}}
{{- $sync := eq .component "sync" -}}
metadata:
  labels:
    {{- include "offramp.labels" . | nindent 4 }}
    {{- with $values.podLabels }}{{ toYaml . | nindent 4 }}{{ end }}
  annotations:
    checksum/settings: {{ include "offramp.settings" .root | sha256sum | quote }}
    {{- with $values.podAnnotations }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  serviceAccountName: {{ include "offramp.serviceAccount" .root }}
  automountServiceAccountToken: false
  # They would add variables that start with OFFRAMP_.
  enableServiceLinks: false
  # Time to finish the batch or the requests in hand.
  terminationGracePeriodSeconds: 60
  securityContext:
    {{- $fixed := dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault") }}
    {{- mergeOverwrite $fixed ($values.podSecurityContext | default dict) | toYaml | nindent 4 }}
  {{- with $values.image.pullSecrets }}
  imagePullSecrets: {{ toYaml . | nindent 4 }}
  {{- end }}
  {{- range $field := list "nodeSelector" "tolerations" "affinity" "initContainers" }}
  {{- with get $own $field }}
  {{ $field }}: {{ toYaml . | nindent 4 }}
  {{- end }}
  {{- end }}
  {{- if $sync }}
  restartPolicy: Never
  {{- else }}
  topologySpreadConstraints:
    - maxSkew: 1
      topologyKey: kubernetes.io/hostname
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels: {{ include "offramp.selector" . | nindent 10 }}
  {{- end }}
  volumes:
    - {name: settings, configMap: {name: {{ include "offramp.name" .root }}}}
    - {name: tmp, emptyDir: {}}
    {{- if $sync }}
    - {{ merge (dict "name" "data") ($own.volume | default (dict "emptyDir" dict)) | toJson }}
    {{- end }}
    {{- with $values.extraVolumes }}{{ toYaml . | nindent 4 }}{{ end }}
  containers:
    - name: {{ .component }}
      image: {{ printf "%s:%s" $values.image.repository ($values.image.tag | default .root.Chart.AppVersion) | quote }}
      imagePullPolicy: {{ $values.image.pullPolicy }}
      args: {{ toJson .args }}
      securityContext:
        readOnlyRootFilesystem: true
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
      resources: {{ toYaml $own.resources | nindent 8 }}
      volumeMounts:
        - {name: settings, mountPath: /etc/offramp, readOnly: true}
        - {name: tmp, mountPath: /tmp}
        {{- if $sync }}
        - {name: data, mountPath: /data, readOnly: true}
        {{- end }}
        {{- with $values.extraVolumeMounts }}{{ toYaml . | nindent 8 }}{{ end }}
      env:
        - {name: OFFRAMP_CONFIG, value: /etc/offramp/offramp.toml}
        {{- if eq .component "worker" }}
        - {name: OFFRAMP_HTTP, value: "0.0.0.0:9464"}
        {{- else if not $sync }}
        - {name: OFFRAMP_SERVE_HTTP, value: "0.0.0.0:8081"}
        {{- end }}
        {{- range $name, $secret := $values.secrets }}
        {{- if or (ne $.component "reranker") (hasPrefix "kafka_" $name) }}
        - name: OFFRAMP_{{ upper $name }}
          valueFrom: {secretKeyRef: {{ toJson $secret }}}
        {{- end }}
        {{- end }}
        {{- with $values.extraEnv }}{{ toYaml . | nindent 8 }}{{ end }}
{{- end }}

{{/* The port and the probes of a container that listens on the port given. */}}
{{- define "offramp.probes" -}}
ports:
  - {name: http, containerPort: {{ . }}}
startupProbe:
  httpGet: {path: /healthz, port: http}
  periodSeconds: 2
  timeoutSeconds: 5
  failureThreshold: 90
livenessProbe:
  httpGet: {path: /healthz, port: http}
  periodSeconds: 20
  timeoutSeconds: 10
readinessProbe:
  httpGet: {path: /readyz, port: http}
  periodSeconds: 5
  timeoutSeconds: 5
{{- end }}
