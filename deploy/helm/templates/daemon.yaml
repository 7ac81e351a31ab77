{{- $name := printf "%s-daemon" (include "headrace.name" .) -}}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: {{ $name }}
  labels:
    {{- include "headrace.labels" . | nindent 4 }}
spec:
  # A daemon has no probe, so this is its time to join before a rollout takes the next one.
  minReadySeconds: 15
  selector:
    matchLabels:
      {{- include "headrace.labels" . | nindent 6 }}
      app.kubernetes.io/component: daemon
  template:
    metadata:
      labels:
        {{- include "headrace.labels" . | nindent 8 }}
        app.kubernetes.io/component: daemon
    spec:
      {{- include "headrace.pod" . | nindent 6 }}
      serviceAccountName: {{ $name }}
      # The pod's pause process then collects the orphans of nodes.
      shareProcessNamespace: true
      nodeSelector: {{ toJson .Values.daemon.nodeSelector }}
      tolerations: {{ toJson .Values.daemon.tolerations }}
      initContainers:
        # Only this container has a credential for the API, so that nodes do not.
        - name: host-labels
          {{- include "headrace.container" . | nindent 10 }}
          command: [sh, -c, node /script/host-labels.mjs /api/token > /labels/flags]
          env:
            - { name: HOST_NAME, valueFrom: { fieldRef: { fieldPath: spec.nodeName } } }
            - { name: NODE_EXTRA_CA_CERTS, value: /api/ca.crt }
          volumeMounts:
            - { name: script, mountPath: /script }
            - { name: api, mountPath: /api }
            - { name: labels, mountPath: /labels }
      containers:
        - name: daemon
          {{- include "headrace.container" . | nindent 10 }}
          # Kubernetes allows no space or wildcard in a label, so the shell splits the flags rightly.
          command: [sh, -c, 'exec headrace daemon --machine="$HOST_NAME" `cat /labels/flags`']
          env:
            - { name: HOST_NAME, valueFrom: { fieldRef: { fieldPath: spec.nodeName } } }
            - name: HEADRACE_COORDINATOR
              value: {{ include "headrace.coordinators" . | quote }}
            - name: HEADRACE_TOKEN
              valueFrom:
                secretKeyRef: { name: {{ include "headrace.secret" . }}, key: join-token }
            {{- range .Values.daemon.env }}
            - {{ toJson . }}
            {{- end }}
          resources: {{ toJson .Values.daemon.resources }}
          volumeMounts:
            - { name: data, mountPath: /var/lib/headrace }
            - { name: labels, mountPath: /labels, readOnly: true }
      volumes:
        - { name: data, emptyDir: {} }
        - { name: labels, emptyDir: {} }
        - { name: script, configMap: { name: {{ $name }} } }
        - name: api
          projected:
            sources:
              - serviceAccountToken: { path: token, expirationSeconds: 600 }
              - configMap: { name: kube-root-ca.crt }
