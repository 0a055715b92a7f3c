# Argo Workflows 3.6 or later. Each night's solve starts from the night before's optimum.
# Apply argo-rbac.yaml first.
apiVersion: argoproj.io/v1alpha1
kind: CronWorkflow
metadata:
  name: nightly-plan
spec:
  schedules: ["0 2 * * *"]
  timezone: UTC
  concurrencyPolicy: Forbid
  workflowSpec:
    entrypoint: solve
    serviceAccountName: cluster-pdlp  # give it access to the bucket
    podSpecPatch: '{"terminationGracePeriodSeconds": 600}'  # time for the last checkpoint
    templates:
      - name: solve
        retryStrategy:
          limit: "6"
          retryPolicy: Always
          expression: lastRetry.exitCode != "3"  # infeasible today is infeasible on every retry
          backoff:
            duration: 90s  # a lost pod holds the job's folder for a minute
            factor: "2"
        container:
          image: cluster-pdlp:cpu  # push it to your registry, and name it here
          command: [/app/nightly.sh]
          args:
            - "s3://example-bucket/plans/{{workflow.creationTimestamp.Y}}-{{workflow.creationTimestamp.m}}-{{workflow.creationTimestamp.d}}"
            - s3://example-bucket/jobs
            - "{{workflow.creationTimestamp.Y}}-{{workflow.creationTimestamp.m}}-{{workflow.creationTimestamp.d}}"
            - --tol=1e-6
          resources:
            limits: {cpu: "32", memory: 128Gi}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
