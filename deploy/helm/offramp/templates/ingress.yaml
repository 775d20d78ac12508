{{- with .Values.ingress }}
{{- if .enabled }}
{{- $host := required "Set ingress.host to the name at which people open the console." .host }}
{{- if not (or $.Values.settings.oidc_issuer .hasOwnLogin) }}
{{- fail "The ingress would show the graph to anyone. Set settings.oidc_issuer, or ingress.hasOwnLogin if it signs people in itself." }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "offramp.metadata" (dict "root" $) | nindent 2 }}
  annotations: {{ toYaml .annotations | nindent 4 }}
spec:
  {{- with .className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with .tlsSecret }}
  tls:
    - {hosts: [{{ quote $host }}], secretName: {{ quote . }}}
  {{- end }}
  rules:
    - host: {{ quote $host }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: {name: {{ include "offramp.name" $ }}-worker, port: {name: http}}
{{- end }}
{{- end }}
