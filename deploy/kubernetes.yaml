# Untried: this has never been applied. It runs a DataNode on each host with the label ringnode=datanode, on the host's own
# network and disks. Build the image from packaging/Dockerfile, and give it Hadoop's files:
#   kubectl create configmap hadoop-conf --from-file=/etc/hadoop/conf
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: ringnode
spec:
  selector:
    matchLabels: {app: ringnode}
  # Readiness says nothing of replication, so an operator replaces the pods, one at a time.
  updateStrategy: {type: OnDelete}
  template:
    metadata:
      labels: {app: ringnode}
    spec:
      nodeSelector: {ringnode: datanode}
      # Clients call the address that the NameNode sees, and go by it for locality.
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 90
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000 # The owner of the data directories.
        # This profile denies io_uring, so ringnode uses epoll. For io_uring, name a Localhost profile that allows it.
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: datanode
          image: ringnode # Put your registry's name for it here.
          imagePullPolicy: IfNotPresent
          args: [datanode, -D, "dfs.datanode.data.dir=/data/1,/data/2"]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources:
            # No limit on memory, since the page cache would count against it.
            requests: {cpu: "1", memory: 1Gi}
          startupProbe:
            httpGet: {path: /healthz, port: 9864}
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: 9864}
            failureThreshold: 6
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: 9864}
            timeoutSeconds: 5
          volumeMounts:
            - {name: conf, mountPath: /etc/hadoop/conf, readOnly: true}
            - {name: data, mountPath: /data, mountPropagation: HostToContainer} # A swapped disk shows in the pod.
      volumes:
        - name: conf
          configMap: {name: hadoop-conf}
        - name: data
          hostPath: {path: /data, type: Directory}
