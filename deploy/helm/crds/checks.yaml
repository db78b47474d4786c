apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: checks.muster-agent.io
spec:
  group: muster-agent.io
  scope: Namespaced
  names: {kind: Check, listKind: CheckList, plural: checks, singular: check}
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources: {status: {}}
      additionalPrinterColumns:
        - {name: Check, type: string, jsonPath: .spec.check}
        - {name: Matched, type: integer, jsonPath: .status.matched}
        - {name: Running, type: integer, jsonPath: .status.running}
        - {name: Failing, type: integer, jsonPath: .status.failing}
        - {name: Age, type: date, jsonPath: .metadata.creationTimestamp}
        - {name: Problem, type: string, jsonPath: .status.problem}
      schema:
        openAPIV3Schema:
          description: A check that Muster runs for the objects of this namespace that it picks.
          type: object
          required: [spec]
          properties:
            spec:
              type: object
              required: [check, instances]
              x-kubernetes-validations:
                - rule: "!(has(self.selector) && has(self.target))"
                  message: A Check has a selector or a target. Remove one of them.
              properties:
                check:
                  description: The name of the check, such as http_check.
                  type: string
                  pattern: '^\w[\w.-]{0,99}$'
                selector:
                  description: Picks objects of this namespace by their labels. Every term must hold, so {} picks all.
                  type: object
                  properties:
                    kind: {type: string, default: Service, enum: [Service, Endpoints, Pod, Ingress, HTTPRoute]}
                    labels:
                      description: A selector as kubectl takes it, such as "tier in (web,api),!canary".
                      type: string
                      maxLength: 16384
                    matchLabels:
                      type: object
                      additionalProperties: {type: string}
                    matchExpressions:
                      type: array
                      items:
                        type: object
                        required: [key, operator]
                        properties:
                          key: {type: string}
                          operator: {type: string, enum: [In, NotIn, Exists, DoesNotExist]}
                          values: {type: array, items: {type: string}}
                target:
                  description: Picks one object of this namespace. With neither this nor a selector, the instances run as they are written.
                  type: object
                  required: [name]
                  properties:
                    kind: {type: string, default: Service, enum: [Service, Endpoints, Pod, Ingress, HTTPRoute]}
                    name: {type: string, pattern: '^[a-z0-9.-]+$'}
                resolve:
                  description: For Endpoints. With auto, the default, a check runs on its pod's node. With ip, it runs on any runner.
                  type: string
                  enum: [auto, ip]
                runnerSelector:
                  description: The pool of runners for every instance, such as "site=dmz". The operator must allow it.
                  type: string
                  maxLength: 1024
                initConfig:
                  description: The options that all instances share.
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                instances:
                  description: The check's options, once for each instance. They may hold variables such as %%host%% and %%url%%.
                  type: array
                  minItems: 1
                  maxItems: 100
                  items:
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
            status:
              type: object
              properties:
                observedGeneration: {type: integer, format: int64}
                matched:
                  description: How many Services, endpoints, pods or URLs it picks.
                  type: integer
                running:
                  description: How many of its checks a runner has.
                  type: integer
                failing:
                  description: How many of its checks are WARNING, CRITICAL or UNKNOWN.
                  type: integer
                problem:
                  description: The first thing that needs attention. Empty when all is well.
                  type: string
