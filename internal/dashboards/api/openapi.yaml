openapi: 3.0.3
info:
  title: Ballast
  version: "1"
  description: |
    The HTTP API of `ballast serve`. Fields may be added to answers, but are never changed or removed.
    Times are RFC 3339. An unknown field is refused, as is an unknown parameter on a route that takes any.

    Once the server has a token, every route but the health checks needs one. GET needs the read or admin token.
    A route that takes in measurements needs the ingest or admin token, and any other change needs the admin token.
servers:
  - url: /
security:
  - token: []
paths:
  /healthz:
    get:
      operationId: getHealth
      summary: Whether the process runs
      security: []
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Health"}
        default: {$ref: "#/components/responses/Failure"}
  /readyz:
    get:
      operationId: getReadiness
      summary: Whether NATS and the archive answer
      security: []
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Health"}
        default: {$ref: "#/components/responses/Failure"}
  /metrics:
    get:
      operationId: getMetrics
      summary: The server's own metrics, for Prometheus
      responses:
        "200":
          description: The answer.
          content:
            text/plain:
              schema: {type: string}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/openapi.yaml:
    get:
      operationId: getDescription
      summary: This document
      responses:
        "200":
          description: The answer.
          content:
            application/yaml:
              schema: {type: string}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/status:
    get:
      operationId: getStatus
      summary: The server at a glance
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Status"}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/events:
    get:
      operationId: followStatus
      summary: The status, as server-sent events
      description: >-
        An event named `status` holds a Status. One comes at once, and another after each change, at most about one a second.
        While the archive is away the event is named `failure`, and holds a Failure. A comment comes every 15 seconds.
      responses:
        "200":
          description: The answer.
          content:
            text/event-stream:
              schema: {type: string}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/timeline:
    get:
      operationId: getTimeline
      summary: States, client feedback and enforced policies on one time axis
      parameters:
        - $ref: "#/components/parameters/SpanFrom"
        - $ref: "#/components/parameters/SpanTo"
        - $ref: "#/components/parameters/Steps"
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Timeline"}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/nodes:
    get:
      operationId: listNodes
      summary: Every node in the archive, by name
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {type: array, items: {$ref: "#/components/schemas/Node"}}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/node:
    get:
      operationId: getNode
      summary: One node's metrics over time, the most telling first
      description: >-
        Where there are very many reports, the end of each step stands for it, and there are fewer steps than asked for.
      parameters:
        - name: name
          in: query
          required: true
          description: The node's name.
          schema: {type: string}
          example: n001
        - name: match
          in: query
          description: Only metrics whose names hold this, in either case.
          schema: {type: string}
        - name: limit
          in: query
          description: The most metrics to give.
          schema: {type: integer, minimum: 1, maximum: 200, default: 24}
        - $ref: "#/components/parameters/SpanFrom"
        - $ref: "#/components/parameters/SpanTo"
        - $ref: "#/components/parameters/Steps"
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/NodeDetail"}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/heatmap:
    get:
      operationId: getHeatMap
      summary: One metric of every node over time
      description: >-
        Where there are very many reports, the end of each step stands for it, and there are fewer steps than asked for.
        Nodes with wrong clocks are left out.
      parameters:
        - name: metric
          in: query
          description: By default the most telling one.
          schema: {type: string}
        - $ref: "#/components/parameters/SpanFrom"
        - $ref: "#/components/parameters/SpanTo"
        - $ref: "#/components/parameters/Steps"
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/HeatMap"}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/series:
    get:
      operationId: getSeries
      summary: One metric, window by window, for up to 500,000 points
      parameters:
        - name: metric
          in: query
          required: true
          description: A counter comes as its rise a second.
          schema: {type: string}
          example: repair_bytes_total
        - name: node
          in: query
          description: Only these nodes.
          schema: {type: array, items: {type: string}}
        - name: window
          in: query
          description: A width such as 5m. By default the server's.
          schema: {type: string}
        - name: rollup
          in: query
          description: Treats each group of nodes as one node.
          schema: {type: string, enum: [mean, sum, worst, best]}
        - $ref: "#/components/parameters/From"
        - $ref: "#/components/parameters/To"
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {type: array, items: {$ref: "#/components/schemas/Point"}}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/windows:
    get:
      operationId: listWindows
      summary: Each window's state, for up to 600,000 windows. Windows without data are absent
      parameters:
        - $ref: "#/components/parameters/From"
        - $ref: "#/components/parameters/To"
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {type: array, items: {$ref: "#/components/schemas/Window"}}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/model:
    get:
      operationId: getModel
      summary: The current model, with its historical chain. 404 until there is one
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Model"}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/models:
    get:
      operationId: listModels
      summary: The stored versions of the model, oldest first
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {type: array, items: {$ref: "#/components/schemas/ModelVersion"}}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/models/{version}:
    get:
      operationId: getModelVersion
      summary: One version as it was fitted, with the operators' annotations
      parameters:
        - $ref: "#/components/parameters/Version"
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Model"}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/models/{version}/file:
    get:
      operationId: getModelFile
      summary: One version as a file for ballast score, with the operators' names and grades
      parameters:
        - $ref: "#/components/parameters/Version"
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema:
                type: object
                description: Only Ballast should rely on its other fields.
                required: [format, format_version]
                properties:
                  format: {type: string, enum: [ballast-model]}
                  format_version: {type: integer}
                additionalProperties: true
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/states/{id}:
    get:
      operationId: getState
      summary: A state's visits, how clients fared in it, and the nodes behind it
      parameters:
        - $ref: "#/components/parameters/State"
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/StateDetail"}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/states/{id}/annotation:
    put:
      operationId: annotateState
      summary: Rename a state, note something of it, or override its grade
      description: >-
        Replaces what was said before. Without a name, note or grade it clears that. `who` is required.
      parameters:
        - $ref: "#/components/parameters/State"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Annotation"}
            example: {name: repair storm, note: Follows a disk swap., grade: bad, who: ada}
      responses:
        "200":
          description: Done.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/State"}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/policies:
    get:
      operationId: listPolicies
      summary: Where each policy stands
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Policies"}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/policies/{id}:
    get:
      operationId: explainPolicy
      summary: One policy, with its enforcers and its history
      parameters:
        - name: id
          in: path
          required: true
          description: The policy's id.
          schema: {type: string}
          example: throttle-repair
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Explanation"}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/applications:
    get:
      operationId: listApplications
      summary: The latest periods for which policies were enforced, oldest first
      description: >-
        Without `from` and `to` it covers all time.
      parameters:
        - $ref: "#/components/parameters/Policy"
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/From"
        - $ref: "#/components/parameters/To"
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {type: array, items: {$ref: "#/components/schemas/Application"}}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/audit:
    get:
      operationId: listEvents
      summary: The latest events of the audit log, oldest first
      description: >-
        Without `from` and `to` it covers all time.
      parameters:
        - $ref: "#/components/parameters/Policy"
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/From"
        - $ref: "#/components/parameters/To"
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {type: array, items: {$ref: "#/components/schemas/Event"}}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/commands:
    post:
      operationId: command
      summary: Carry out an operator's command, and give the events that follow from it
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Command"}
            example: {action: set, who: ada, why: disk swap, seconds: 7200, order: {kind: throttle, class: write, keep: 0.5}}
      responses:
        "200":
          description: Done.
          content:
            application/json:
              schema: {type: array, items: {$ref: "#/components/schemas/Event"}}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/alerts:
    get:
      operationId: listAlerts
      summary: The alerts that are firing, in Alertmanager's form
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {type: array, items: {$ref: "#/components/schemas/Alert"}}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/stores:
    get:
      operationId: listStores
      summary: The health of each object store, as its gateways tell of it
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {type: array, items: {$ref: "#/components/schemas/Store"}}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/sites:
    get:
      operationId: listSites
      summary: The sites and their stores, with their links, copies and hits
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {type: array, items: {$ref: "#/components/schemas/Site"}}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/forecasts:
    get:
      operationId: getForecasts
      summary: What is expected of each node, and its goodness
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Forecasts"}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/placement:
    get:
      operationId: planPlacement
      summary: Where a file would best be put, and why
      description: >-
        Nothing is stored. The answer is 503 while there are no forecasts.
      parameters:
        - name: size
          in: query
          required: true
          description: The file's size.
          schema: {type: string}
          example: 1GB
        - name: replicas
          in: query
          description: Copies of each part.
          schema: {type: integer, minimum: 1, default: 3}
        - name: bandwidth
          in: query
          description: The client's, as a size a second.
          schema: {type: string}
        - name: seed
          in: query
          description: Fixes the draw. By default it is random.
          schema: {type: integer, minimum: 0}
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Placement"}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/feedback:
    post:
      operationId: addFeedback
      summary: Take in what a client experienced
      description: >-
        Answers once the batch is stored on the bus. A batch with any bad field is refused whole. The ingest token will do.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [client, transfers]
              properties:
                client: {type: string, description: The application's name.}
                id:
                  type: string
                  description: Unique among the client's batches. A batch whose id is already stored changes nothing, so it is safe to retry.
                transfers:
                  type: array
                  minItems: 1
                  maxItems: 2000
                  items:
                    type: object
                    required: [operation, duration_seconds]
                    properties:
                      operation: {type: string, description: A word from a small set. Transfers are compared only within one operation.}
                      duration_seconds: {type: number, minimum: 0, maximum: 604800}
                      bytes: {type: integer, minimum: 0}
                      faults: {type: integer, minimum: 0, description: The errors and retries met.}
                      time: {type: string, format: date-time, description: When the transfer began. By default it has just ended.}
            example:
              client: backup
              id: host3-batch17
              transfers: [{operation: read, bytes: 4194304, duration_seconds: 0.21, faults: 0, time: "2026-03-01T12:00:00Z"}]
      responses:
        "200":
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [id, transfers]
                properties:
                  id: {type: string}
                  transfers: {type: integer}
        default: {$ref: "#/components/responses/Failure"}
  /api/v1/write:
    post:
      operationId: remoteWrite
      summary: Take in metrics by Prometheus remote write, 1.0 or 2.0
      description: >-
        The body is compressed with Snappy. The ingest token will do.
      requestBody:
        required: true
        content:
          application/x-protobuf:
            schema: {type: string, format: binary}
      responses:
        "204":
          description: Done.
        4XX: {$ref: "#/components/responses/WriteFailure"}
        "503": {$ref: "#/components/responses/WriteFailure"}
        default: {$ref: "#/components/responses/Failure"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  parameters:
    From:
      name: from
      in: query
      description: By default an hour before `to`, and at most 366 days before it.
      schema: {type: string, format: date-time}
    To:
      name: to
      in: query
      description: By default now.
      schema: {type: string, format: date-time}
    SpanFrom:
      name: from
      in: query
      description: By default a day before `to`. The range is cut to where there is data, and widened to whole steps.
      schema: {type: string, format: date-time}
    SpanTo:
      name: to
      in: query
      description: By default the end of the latest window.
      schema: {type: string, format: date-time}
    Steps:
      name: steps
      in: query
      description: The most steps to give.
      schema: {type: integer, minimum: 2, maximum: 2000, default: 360}
    Policy:
      name: policy
      in: query
      description: Only the policy with this id.
      schema: {type: string}
    Limit:
      name: limit
      in: query
      description: The most entries to give.
      schema: {type: integer, minimum: 1, maximum: 10000, default: 100}
    Version:
      name: version
      in: path
      required: true
      description: The model's version.
      schema: {type: integer, minimum: 1}
      example: 1
    State:
      name: id
      in: path
      required: true
      description: The id of a state of the current model.
      schema: {type: integer, minimum: 1}
      example: 2
  responses:
    Failure:
      description: |
        400 or 413: a field or parameter is wrong, unknown or past a limit. 401: the token is missing or wrong.
        403: the token's role does not allow it, the request comes from another site, or it names a host that is not allowed.
        404 or 405: there is no such thing, or the method is wrong. 503: NATS or the archive is away or full; try again.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Failure"}
    WriteFailure:
      description: Only a 503 is worth a retry. The body is text, but a Failure for 401 and 403.
      content:
        text/plain:
          schema: {type: string}
        application/json:
          schema: {$ref: "#/components/schemas/Failure"}
  # All but the descriptions below comes from the Go types: go test ./internal/server -run OpenAPISchemas -update
  schemas:
    Account:
      type: object
      required: [name, guarantee, at_risk, reads, periods, periods_missed, read_cost, write_cost, storage_cost, saving]
      properties:
        name: {type: string}
        guarantee: {type: boolean}
        at_risk: {type: boolean}
        reads: {type: integer}
        attained: {type: number}
        periods: {type: integer}
        periods_missed: {type: integer}
        read_cost: {type: number}
        write_cost: {type: number}
        storage_cost: {type: number}
        saving: {type: number}
    Alert:
      type: object
      required: [labels, annotations, startsAt, generatorURL]
      properties:
        labels: {type: object, additionalProperties: {type: string}, nullable: true}
        annotations: {$ref: "#/components/schemas/Annotations"}
        startsAt: {type: string, format: date-time}
        endsAt: {type: string, format: date-time}
        generatorURL: {type: string}
    Annotation:
      type: object
      description: "An operator's word on a state. An absent field leaves the model's own."
      properties:
        name: {type: string, description: "Up to 80 characters."}
        note: {type: string, description: "Up to 2,000 characters."}
        grade: {type: string, enum: [good, bad, undecided]}
        who: {type: string, description: "For the audit log. The server adds the caller's address."}
        time: {type: string, format: date-time, description: "Set by the server."}
        fitted_name: {type: string, description: "The model's own name. Set by the server."}
        fitted_grade: {type: string, enum: [good, bad, undecided], description: "The model's own grade. Set by the server."}
    Annotations:
      type: object
      required: [summary, description, action]
      properties:
        summary: {type: string}
        description: {type: string}
        action: {type: string}
    Application:
      type: object
      required: [policy, from, nodes, effect]
      properties:
        policy: {type: string}
        from: {type: string, format: date-time}
        to: {type: string, format: date-time, description: "Absent while it lasts."}
        ended: {type: string, description: "Why it ended."}
        nodes: {type: array, items: {type: string}}
        effect: {allOf: [{$ref: "#/components/schemas/Effect"}], nullable: true}
    Bill:
      type: object
      required: [days, cost, saving, accounts, violations]
      properties:
        days: {type: integer}
        cost: {type: number}
        saving: {type: number}
        accounts: {type: array, items: {$ref: "#/components/schemas/Account"}}
        violations: {type: array, items: {$ref: "#/components/schemas/Violation"}}
    Change:
      type: object
      required: [figure, higher_is_better, without, with, verdict, p]
      properties:
        figure: {type: string}
        higher_is_better: {type: boolean}
        without: {type: number}
        with: {type: number}
        verdict: {type: string}
        p: {type: number}
    Command:
      type: object
      required: [action, who]
      properties:
        action: {type: string, description: "One of approve, revoke, restore, set, pause and resume."}
        policy: {type: string, description: "The id, for approve, revoke and restore."}
        order: {allOf: [{$ref: "#/components/schemas/Order"}], description: "What to set."}
        seconds: {type: number, description: "For how long to set it, up to 30 days."}
        who: {type: string, description: "Up to 1,000 bytes, with the caller's address that the server adds."}
        why: {type: string, description: "Up to 1,000 bytes."}
    Contributor:
      type: object
      required: [node, metric, value, normal, share]
      properties:
        node: {type: string}
        metric: {type: string}
        rate: {type: boolean}
        value: {type: number, description: "The node's mean in the state."}
        normal: {type: number, description: "Its mean in the states that are not bad."}
        share: {type: number, description: "Its part of the change over all nodes, from 0 to 1."}
    Current:
      type: object
      description: "The state of the latest window to close."
      required: [id, name, grade, why, risk, horizon_seconds]
      properties:
        id: {type: integer, description: "0 if unknown."}
        name: {type: string}
        grade: {type: string, enum: [good, bad, undecided]}
        why: {type: string, description: "Explains the grade, or why the state is unknown."}
        since: {type: string, format: date-time}
        risk: {type: number, description: "The chance of a bad state within horizon_seconds."}
        horizon_seconds: {type: number}
    Distribution:
      type: object
      required: [figure, higher_is_better, in, others]
      properties:
        figure: {type: string}
        higher_is_better: {type: boolean}
        in: {type: array, items: {type: number}, description: "The percentiles 0 to 100 of the figure's windows in this state; empty without feedback."}
        others: {type: array, items: {type: number}, description: "The same in the other known states."}
    Effect:
      type: object
      required: [verdict, why, windows_with, windows_without]
      properties:
        verdict: {type: string}
        why: {type: string}
        windows_with: {type: integer}
        windows_without: {type: integer}
        figures: {type: array, items: {$ref: "#/components/schemas/Change"}}
    Event:
      type: object
      required: [time, action, who]
      properties:
        time: {type: string, format: date-time}
        policy: {type: string}
        action: {type: string}
        mode: {type: string}
        nodes: {type: array, items: {type: string}}
        who: {type: string}
        why: {type: string}
        lever: {$ref: "#/components/schemas/Policy"}
        since: {type: string, format: date-time}
        effect: {$ref: "#/components/schemas/Effect"}
    Evidence:
      type: object
      required: [bad_state, risk, normal, in_bad_state]
      properties:
        model_version: {type: integer}
        bad_state: {type: integer}
        bad_state_name: {type: string}
        risk: {type: number}
        metric: {type: string}
        normal: {type: number}
        in_bad_state: {type: number}
    Explanation:
      type: object
      required: [policy, status, why, approved, effect, enforcers, effectors, applications, events, warnings]
      properties:
        policy: {$ref: "#/components/schemas/Policy"}
        status: {type: string}
        why: {type: string}
        approved: {type: boolean}
        since: {type: string, format: date-time}
        until: {type: string, format: date-time}
        nodes: {type: array, items: {$ref: "#/components/schemas/NodeStanding"}}
        effect: {allOf: [{$ref: "#/components/schemas/Effect"}], nullable: true}
        enforcers: {type: array, items: {$ref: "#/components/schemas/Report"}, description: "All those heard from lately, whether they apply it or not."}
        effectors: {type: array, items: {$ref: "#/components/schemas/Owed"}, description: "The levers that are pulled for it in other systems."}
        applications: {type: array, items: {$ref: "#/components/schemas/Application"}}
        events: {type: array, items: {$ref: "#/components/schemas/Event"}}
        warnings: {type: array, items: {type: string}}
    Failure:
      type: object
      required: [error]
      properties:
        error: {type: string, description: "What is wrong, and what to do."}
    ForecastState:
      type: object
      required: [value, share]
      properties:
        value: {type: number}
        share: {type: number}
    Forecasts:
      type: object
      required: [stale, uneven, why, parameters, orderings, nodes]
      properties:
        time: {type: string, format: date-time}
        stale: {type: boolean}
        uneven: {type: boolean}
        why: {type: string}
        parameters: {type: array, items: {$ref: "#/components/schemas/Parameter"}}
        orderings: {type: array, items: {type: string}}
        nodes: {type: array, items: {$ref: "#/components/schemas/NodeForecast"}}
    Health:
      type: object
      required: [status]
      properties:
        status: {type: string}
    HeatMap:
      type: object
      required: [from, step_seconds, steps, metric, metrics, unmodelled, nodes]
      properties:
        from: {type: string, format: date-time}
        step_seconds: {type: number}
        steps: {type: integer}
        metric: {type: string}
        rate: {type: boolean}
        metrics: {type: array, items: {type: string}, description: "Those that could be shown, the most telling first."}
        unmodelled: {type: array, items: {type: string}}
        nodes: {type: array, items: {$ref: "#/components/schemas/Track"}, description: "A track named for each node that has the metric."}
    Leader:
      type: object
      required: [server, term]
      properties:
        server: {type: string}
        term: {type: integer}
    Model:
      type: object
      description: "Matrices and vectors follow the order of states."
      required: [from, to, window_seconds, windows, unknown_windows, feedback_windows, nodes, metrics, warnings, states, transitions, moves, stationary, regular, components, period, horizon_seconds, precursors, policies, selection]
      properties:
        version: {type: integer}
        from: {type: string, format: date-time}
        to: {type: string, format: date-time}
        window_seconds: {type: number}
        windows: {type: integer}
        unknown_windows: {type: integer, description: "Windows with data that are in no state."}
        feedback_windows: {type: integer, description: "Windows with feedback."}
        nodes: {type: integer}
        metrics: {type: integer}
        warnings: {type: array, items: {type: string}}
        states: {type: array, items: {$ref: "#/components/schemas/State"}}
        transitions: {type: array, items: {type: array, items: {type: number}}, description: "The chance that the next window is in the column's state, given that this one is in the row's."}
        moves: {type: array, items: {type: array, items: {type: number}}, description: "How often each transition was seen."}
        stationary: {type: array, items: {type: number}, description: "The share of time that each state takes in the long run."}
        regular: {type: boolean, description: "Set if every state leads to every other, and not only in a fixed rhythm."}
        components: {type: integer, description: "Above 1 if some states were never seen to lead to others."}
        period: {type: integer, description: "Above 1 if the states come round in a fixed rhythm of so many windows."}
        horizon_seconds: {type: number, description: "The time over which risk is taken."}
        precursors: {type: array, items: {$ref: "#/components/schemas/Precursor"}}
        policies: {type: array, items: {$ref: "#/components/schemas/Policy"}}
        selection: {$ref: "#/components/schemas/Selection"}
    ModelVersion:
      type: object
      required: [version, created, reason]
      properties:
        version: {type: integer}
        created: {type: string, format: date-time}
        reason: {type: string, description: "Why it was fitted."}
    Node:
      type: object
      required: [name, health, first, last, reports, clock_offset_seconds]
      properties:
        name: {type: string}
        group: {type: string}
        health: {type: string, enum: [up, silent, wrong-clock, imported]}
        first: {type: string, format: date-time, description: "The time of its first report."}
        last: {type: string, format: date-time, description: "The time of its last report."}
        heard: {type: string, format: date-time, description: "When it was last heard live, by the clock of the bus."}
        reports: {type: integer}
        clock_offset_seconds: {type: number, description: "Positive if its clock runs ahead."}
        slow_ratio: {type: number, description: "How many times slower than its peers it is, if it is found slow."}
        avoided_by: {type: array, items: {type: string}, description: "The ids of the enforced policies that keep traffic off it."}
    NodeDetail:
      type: object
      required: [from, step_seconds, steps, node, metrics, matching]
      properties:
        from: {type: string, format: date-time}
        step_seconds: {type: number}
        steps: {type: integer}
        node: {$ref: "#/components/schemas/Node"}
        metrics: {type: array, items: {$ref: "#/components/schemas/Track"}}
        matching: {type: integer, description: "How many metrics match, before the limit."}
    NodeForecast:
      type: object
      required: [name, goodness, share, parameters]
      properties:
        name: {type: string}
        domain: {type: string}
        goodness: {type: number}
        share: {type: number}
        parameters: {type: object, additionalProperties: {$ref: "#/components/schemas/ParameterForecast"}}
    NodeStanding:
      type: object
      required: [node, keep, why]
      properties:
        node: {type: string}
        keep: {type: number}
        returning: {type: boolean}
        capped: {type: boolean}
        relapses: {type: integer}
        why: {type: string}
    Order:
      type: object
      required: [kind]
      properties:
        name: {type: string}
        kind: {type: string}
        class: {type: string}
        bucket: {type: string}
        access_key: {type: string}
        nodes: {type: array, items: {type: string}}
        keep: {type: number}
        rate: {type: number}
    Owed:
      type: object
      required: [effector, kind, keep, policies]
      properties:
        effector: {type: string}
        kind: {type: string}
        node: {type: string}
        class: {type: string}
        bucket: {type: string}
        access_key: {type: string}
        keep: {type: number}
        rate: {type: number}
        policies: {type: array, items: {type: string}, nullable: true}
        reason: {type: string}
    Parameter:
      type: object
      required: [name, metric, rate, long_term, weight, alike]
      properties:
        name: {type: string}
        metric: {type: string}
        rate: {type: boolean}
        long_term: {type: boolean}
        weight: {type: number}
        alike: {type: boolean}
    ParameterForecast:
      type: object
      required: [current, long_term, score, states, period_seconds, p]
      properties:
        current: {type: number}
        long_term: {type: number}
        score: {type: number}
        states: {type: array, items: {$ref: "#/components/schemas/ForecastState"}}
        period_seconds: {type: number}
        p: {type: number, nullable: true}
    Pass:
      type: object
      required: [kind, started, done, blocks, copied, copied_bytes, bad, short, freed_bytes]
      properties:
        kind: {type: string}
        started: {type: string, format: date-time}
        finished: {type: string, format: date-time, description: "Absent while it runs, or if an error stopped it."}
        error: {type: string}
        done: {type: number, description: "From 0 to 1."}
        blocks: {type: integer}
        copied: {type: integer}
        copied_bytes: {type: integer}
        bad: {type: integer}
        short: {type: integer}
        freed_bytes: {type: integer}
    PassedNode:
      type: object
      required: [name, why]
      properties:
        name: {type: string}
        why: {type: string}
    PlacedNode:
      type: object
      required: [name, goodness, share, parameters, chance, read_seconds]
      properties:
        name: {type: string}
        domain: {type: string}
        goodness: {type: number}
        share: {type: number}
        parameters: {type: object, additionalProperties: {$ref: "#/components/schemas/ParameterForecast"}}
        chance: {type: number}
        read_seconds: {type: number}
    Placement:
      type: object
      required: [query, time, sets, why, parameters, passed]
      properties:
        query: {$ref: "#/components/schemas/PlacementQuery"}
        time: {type: string, format: date-time}
        sets: {type: array, items: {$ref: "#/components/schemas/ReplicaSet"}}
        why: {type: string}
        parameters: {type: array, items: {$ref: "#/components/schemas/Parameter"}}
        passed: {type: array, items: {$ref: "#/components/schemas/PassedNode"}}
    PlacementQuery:
      type: object
      required: [size, replicas, bandwidth, seed]
      properties:
        size: {type: integer}
        replicas: {type: integer}
        bandwidth: {type: integer}
        seed: {type: integer}
    Point:
      type: object
      required: [time, node, value]
      properties:
        time: {type: string, format: date-time}
        node: {type: string}
        value: {type: number}
    Policies:
      type: object
      required: [mode, paused, standings, derived, published]
      properties:
        mode: {type: string}
        paused: {type: boolean}
        standings: {type: array, items: {$ref: "#/components/schemas/Standing"}}
        derived: {type: array, items: {$ref: "#/components/schemas/Policy"}, description: "Those that the model calls for, by bad state."}
        published: {type: array, items: {$ref: "#/components/schemas/Policy"}, description: "Those now in force."}
    Policy:
      type: object
      description: "docs/formats.md describes each field."
      required: [id, kind, mode, reason]
      properties:
        id: {type: string}
        kind: {type: string}
        mode: {type: string}
        source: {type: string}
        scope: {$ref: "#/components/schemas/Scope"}
        threshold: {$ref: "#/components/schemas/Threshold"}
        node_keep: {type: object, additionalProperties: {type: number}}
        keep: {type: number}
        rate: {type: number}
        states: {type: array, items: {type: integer}}
        reason: {type: string}
        evidence: {$ref: "#/components/schemas/Evidence"}
        issued: {type: string, format: date-time}
        expires: {type: string, format: date-time}
    Precursor:
      type: object
      required: [from, to, moves, share, chance]
      properties:
        from: {type: integer}
        to: {type: integer}
        moves: {type: number}
        share: {type: number, description: "Of all the entries into the bad state."}
        chance: {type: number, description: "That of the bad state being next."}
    Presence:
      type: object
      required: [id, windows]
      properties:
        id: {type: integer, description: "0 is for unknown windows."}
        windows: {type: array, items: {type: integer}, description: "How many windows of each step were in the state."}
        name: {type: string}
        grade: {type: string, enum: [good, bad, undecided]}
        retired: {type: boolean, description: "Set if a refit has dropped the state from the model."}
    ReplicaSet:
      type: object
      required: [nodes, bytes, block_size, rate, why]
      properties:
        nodes: {type: array, items: {$ref: "#/components/schemas/PlacedNode"}}
        bytes: {type: integer}
        block_size: {type: integer}
        rate: {type: number}
        why: {type: string}
    Report:
      type: object
      required: [enforcer, role, policies, delayed, refused]
      properties:
        enforcer: {type: string}
        role: {type: string}
        policies: {type: array, items: {type: string}, nullable: true}
        delayed: {type: integer}
        refused: {type: integer}
        time: {type: string, format: date-time}
    Scope:
      type: object
      properties:
        nodes: {type: array, items: {type: string}}
        class: {type: string}
        bucket: {type: string}
        access_key: {type: string}
    Selection:
      type: object
      description: "How the number of states was chosen."
      required: [rule, inertia, hartigan, explained]
      properties:
        rule: {type: string}
        inertia: {type: array, items: {type: number}, nullable: true}
        hartigan: {type: array, items: {type: number}, nullable: true}
        explained: {type: number, description: "The share of the variance in service that the states foretell in held-out windows."}
    Service:
      type: object
      required: [figure, higher_is_better, windows, readings, typical, poor, others, other_windows, p]
      properties:
        figure: {type: string}
        higher_is_better: {type: boolean}
        windows: {type: integer}
        readings: {type: integer}
        typical: {type: number, description: "The median window."}
        poor: {type: number, description: "One window in ten is worse than this."}
        others: {type: number, description: "The median of the windows that the state was compared with."}
        other_windows: {type: integer}
        p: {type: number, description: "The chance of looking this much worse by luck."}
    Site:
      type: object
      required: [id, name, store, time, stale, capacity, used, pinned, reads, hits, saved_bytes, fetched_bytes]
      properties:
        id: {type: string}
        name: {type: string}
        store: {type: boolean}
        parent: {type: string}
        siblings: {type: array, items: {type: string}}
        problems: {type: array, items: {type: string}}
        time: {type: string, format: date-time}
        stale: {type: boolean}
        capacity: {type: integer}
        used: {type: integer}
        pinned: {type: integer}
        reads: {type: integer}
        hits: {type: integer}
        saved_bytes: {type: integer}
        fetched_bytes: {type: integer}
    Standing:
      type: object
      required: [policy, status, why, approved, effect]
      properties:
        policy: {allOf: [{$ref: "#/components/schemas/Policy"}], description: "As published, or else at full strength."}
        status: {type: string}
        why: {type: string}
        approved: {type: boolean}
        since: {type: string, format: date-time, description: "When this application began."}
        until: {type: string, format: date-time, description: "When it expires, or its hold-off ends."}
        nodes: {type: array, items: {$ref: "#/components/schemas/NodeStanding"}}
        effect: {allOf: [{$ref: "#/components/schemas/Effect"}], nullable: true, description: "Null before a trial."}
    State:
      type: object
      required: [id, name, grade, why, share, windows, stay_seconds, traits, service, risk, seconds_to_bad]
      properties:
        id: {type: integer}
        name: {type: string, description: "The operator's, if there is one."}
        grade: {type: string, enum: [good, bad, undecided], description: "The operator's, if there is one."}
        why: {type: string}
        share: {type: number, description: "Of the windows that are in a known state."}
        windows: {type: integer}
        stay_seconds: {type: number, description: "How long a visit lasts on average."}
        traits: {type: array, items: {$ref: "#/components/schemas/Trait"}}
        service: {type: array, items: {$ref: "#/components/schemas/Service"}}
        risk: {type: number, description: "The chance of a bad state within the horizon."}
        seconds_to_bad: {type: number, description: "The expected wait for a bad state; 0 in one, or if there is none."}
        remembered: {type: boolean, description: "Marks a bad state that no longer occurs."}
        annotation: {$ref: "#/components/schemas/Annotation"}
    StateDetail:
      type: object
      required: [id, visits, visit_count, distributions, contributors]
      properties:
        id: {type: integer}
        visits: {type: array, items: {$ref: "#/components/schemas/Visit"}, description: "The latest 50 of visit_count, newest first."}
        visit_count: {type: integer, description: "Within the latest 100,000 windows, as are the distributions."}
        distributions: {type: array, items: {$ref: "#/components/schemas/Distribution"}}
        contributors: {type: array, items: {$ref: "#/components/schemas/Contributor"}, description: "Up to ten nodes that are furthest from their own normal in the state's traits."}
    Status:
      type: object
      required: [release, time, nodes, nodes_up, samples, missing, feedback, backlog, window_seconds, state, model, drift, policies, warnings]
      properties:
        release: {type: string, description: "The server's version."}
        time: {type: string, format: date-time}
        leader: {$ref: "#/components/schemas/Leader"}
        nodes: {type: integer, description: "Nodes in the archive."}
        nodes_up: {type: integer, description: "Nodes heard from lately."}
        samples: {type: integer, description: "Values in the archive."}
        missing: {type: integer, description: "Values sent as NaN or infinite."}
        feedback: {type: integer, description: "Transfers and readings in the archive."}
        backlog: {type: integer, description: "Messages waiting on the bus."}
        window_seconds: {type: number}
        state: {$ref: "#/components/schemas/Current"}
        model: {allOf: [{$ref: "#/components/schemas/ModelVersion"}], nullable: true, description: "Null until there is one."}
        drift: {type: number, description: "The share of the latest windows that the model fits poorly."}
        policies: {type: array, items: {$ref: "#/components/schemas/Policy"}, description: "Those now published."}
        warnings: {type: array, items: {type: string}, description: "What needs an operator's attention."}
    Store:
      type: object
      required: [gateway, time, stale, replicas, nodes, short, lost, owed, passes]
      properties:
        gateway: {type: string}
        time: {type: string, format: date-time, description: "When the server last heard."}
        stale: {type: boolean, description: "Set if more was due by now."}
        replicas: {type: integer}
        nodes: {type: array, items: {$ref: "#/components/schemas/StoreNode"}, description: "In ring order."}
        short: {type: integer, description: "Blocks and records known to lack a replica."}
        lost: {type: integer, description: "Blocks that the latest pass could not read."}
        owed: {type: integer, description: "Records on their way to nodes."}
        passes: {type: array, items: {$ref: "#/components/schemas/Pass"}, description: "The latest of each kind of upkeep."}
        bill: {$ref: "#/components/schemas/Bill"}
    StoreNode:
      type: object
      required: [name, position, state, up, capacity, used, free, blocks]
      properties:
        name: {type: string}
        domain: {type: string}
        position: {type: number, description: "Its place round the ring, from 0 to 1."}
        state: {type: string, description: "One of active, draining and gone."}
        up: {type: boolean}
        away_since: {type: string, format: date-time}
        problem: {type: string}
        capacity: {type: integer, description: "In bytes, as are used and free."}
        used: {type: integer}
        free: {type: integer}
        blocks: {type: integer}
    Threshold:
      type: object
      required: [metric, enter, leave]
      properties:
        metric: {type: string}
        below: {type: boolean}
        enter: {type: number}
        leave: {type: number}
        over_peers: {type: number}
    Timeline:
      type: object
      required: [from, step_seconds, steps, states, figures, applications]
      properties:
        from: {type: string, format: date-time, description: "The start of the first step."}
        step_seconds: {type: number, description: "A whole number of windows."}
        steps: {type: integer}
        first: {type: string, format: date-time, description: "The start of all the windows that there are."}
        last: {type: string, format: date-time, description: "Their end."}
        states: {type: array, items: {$ref: "#/components/schemas/Presence"}}
        figures: {type: array, items: {$ref: "#/components/schemas/Track"}, description: "Client feedback, as the mean of its windows' means in each step."}
        applications: {type: array, items: {$ref: "#/components/schemas/Application"}, description: "Up to 10,000, without the figures of their effects."}
    Track:
      type: object
      required: [name, values]
      properties:
        name: {type: string}
        rate: {type: boolean, description: "Set if the values are a counter's rise a second."}
        higher_is_better: {type: boolean}
        values: {type: array, items: {type: number, nullable: true}, description: "One for each step; null where there is no data."}
    Trait:
      type: object
      required: [metric, statistic, value, normal, effect]
      properties:
        metric: {type: string}
        statistic: {type: string}
        rate: {type: boolean}
        value: {type: number, description: "The median in this state."}
        normal: {type: number, description: "The median in the other states that are not bad."}
        effect: {type: number, description: "The difference, in deviations."}
    Violation:
      type: object
      required: [period, guarantee, what, attained, promised]
      properties:
        period: {type: string, format: date-time}
        guarantee: {type: string}
        what: {type: string}
        attained: {type: number}
        promised: {type: number}
    Visit:
      type: object
      required: [from, to, before, after]
      properties:
        from: {type: string, format: date-time}
        to: {type: string, format: date-time}
        before: {type: integer, description: "The id of the state before it; 0 if unknown."}
        after: {type: integer, description: "The id of the state after it; 0 if unknown, or if it goes on."}
    Window:
      type: object
      required: [time, state, model]
      properties:
        time: {type: string, format: date-time}
        state: {type: integer, description: "0 is unknown."}
        model: {type: integer, description: "The version that assigned it."}
