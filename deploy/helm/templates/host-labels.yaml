{{- $name := printf "%s-daemon" (include "headrace.name" .) -}}
{{- $role := printf "%s-%s" .Release.Namespace $name -}}
# A pod is not told its host's labels, so each daemon's pod asks the API for them as it starts.
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
data:
  host-labels.mjs: |
    {{- .Files.Get "files/host-labels.mjs" | trim | nindent 4 }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $role }}
rules:
  - { apiGroups: [""], resources: [nodes], verbs: [get] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $role }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $role }} }
subjects:
  - { kind: ServiceAccount, name: {{ $name }}, namespace: {{ .Release.Namespace | quote }} }
