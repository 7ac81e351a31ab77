{{/* Short enough for a suffix, and for the labels that a StatefulSet derives from its name. */}}
{{- define "headrace.name" -}}
{{ .Release.Name | replace "." "-" | trunc 40 | trimSuffix "-" }}
{{- end }}

{{- define "headrace.labels" -}}
app.kubernetes.io/name: headrace
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "headrace.secret" -}}
{{ required "Set secret to the name of a Secret with the keys token, join-token and nats." .Values.secret | quote }}
{{- end }}

{{/* Every coordinator's address: daemons ask each one whether it is the active one. */}}
{{- define "headrace.coordinators" -}}
{{- $name := printf "%s-coordinator" (include "headrace.name" .) }}
{{- range $index := until (int .Values.coordinator.replicas) }}
{{- if $index }},{{ end }}{{ $name }}-{{ $index }}.{{ $name }}:7420
{{- end }}
{{- end }}

{{- define "headrace.pod" -}}
automountServiceAccountToken: false
# A service named after Headrace would otherwise add HEADRACE_* variables.
enableServiceLinks: false
imagePullSecrets: {{ toJson .Values.image.pullSecrets }}
securityContext:
  runAsNonRoot: true
  fsGroup: 1000
  seccompProfile: { type: RuntimeDefault }
{{- end }}

{{- define "headrace.container" -}}
{{- $repository := required "Set image.repository to where you pushed the image." .Values.image.repository -}}
image: {{ printf "%s:%v" $repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
securityContext:
  allowPrivilegeEscalation: false
  capabilities: { drop: [ALL] }
{{- end }}
