# The service account of argo-cronworkflow.yaml. Argo's executor reports each step through it.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: cluster-pdlp
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: cluster-pdlp
rules:
  - apiGroups: [argoproj.io]
    resources: [workflowtaskresults]
    verbs: [create, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: cluster-pdlp
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: cluster-pdlp
subjects:
  - kind: ServiceAccount
    name: cluster-pdlp
