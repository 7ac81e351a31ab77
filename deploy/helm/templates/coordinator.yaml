{{- $name := printf "%s-coordinator" (include "headrace.name" .) -}}
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels:
    {{- include "headrace.labels" . | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "headrace.labels" . | nindent 4 }}
    app.kubernetes.io/component: coordinator
  ports:
    - { name: api, port: 7420 }
---
# A StatefulSet for its stable names only: the state is in NATS.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  labels:
    {{- include "headrace.labels" . | nindent 4 }}
spec:
  serviceName: {{ $name }}
  replicas: {{ .Values.coordinator.replicas }}
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "headrace.labels" . | nindent 6 }}
      app.kubernetes.io/component: coordinator
  template:
    metadata:
      labels:
        {{- include "headrace.labels" . | nindent 8 }}
        app.kubernetes.io/component: coordinator
    spec:
      {{- include "headrace.pod" . | nindent 6 }}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    {{- include "headrace.labels" . | nindent 20 }}
                    app.kubernetes.io/component: coordinator
      containers:
        - name: coordinator
          {{- include "headrace.container" . | nindent 10 }}
          args:
            - coordinator
            - --listen=0.0.0.0:7420
            - --machine-timeout={{ .Values.coordinator.machineTimeout }}
          env:
            {{- range $variable, $key := dict "HEADRACE_TOKEN" "token" "HEADRACE_JOIN_TOKEN" "join-token" "HEADRACE_NATS" "nats" }}
            - name: {{ $variable }}
              valueFrom:
                secretKeyRef: { name: {{ include "headrace.secret" $ }}, key: {{ $key }} }
            {{- end }}
            - name: HEADRACE_COORDINATOR
              value: {{ include "headrace.coordinators" . | quote }}
            {{- range .Values.coordinator.env }}
            - {{ toJson . }}
            {{- end }}
          ports:
            - { name: api, containerPort: 7420 }
          # Not /healthz: a standby answers 503 there, and a rollout would wait for it for ever.
          readinessProbe:
            tcpSocket: { port: api }
          resources: {{ toJson .Values.coordinator.resources }}
          volumeMounts:
            - { name: data, mountPath: /var/lib/headrace }
      volumes:
        - { name: data, emptyDir: {} }
