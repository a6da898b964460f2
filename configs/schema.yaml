# A profile, once merged with those it extends.
$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
required: [seed, routes, plugins, topologies, experiments, traffic, fault_count, faults]
properties:
  format: {const: 1}
  cost: {type: string}
  seed: {type: integer, minimum: 0}
  routes:
    anyOf:
      - {enum: [stanford, synthetic]}
      - {type: array, minItems: 1, items: {type: string}}
  plugins: {type: array, items: {type: string}}
  topologies:
    type: object
    minProperties: 1
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties:
      type: object
      required: [builder]
      if: {properties: {builder: {const: stanford}}}
      else: {required: [rules]}
      properties:
        builder: {type: string}
        rules: {type: integer, minimum: 1, maximum: 10000000}
        multipath:
          if: {type: object}
          then:
            additionalProperties: false
            required: [paths]
            properties: {paths: {$ref: "#/$defs/count"}}
          else: {type: number, minimum: 0, maximum: 1}
        cables_per_link: {type: integer, minimum: 1, maximum: 16}
        draw_pairs: {type: boolean}
        flows_per_rule:
          type: object
          additionalProperties: false
          properties: {production: {$ref: "#/$defs/per_rule"}, fuzz: {$ref: "#/$defs/per_rule"}}
        routers: {type: boolean}
        mixed_actions: {type: boolean}
        denied_sources: {type: integer, minimum: 1, maximum: 32}
        keep_next_hops: {type: boolean}
        sweep_addresses:
          if: {type: object}
          then:
            additionalProperties: false
            required: [per_rule]
            properties: {per_rule: {$ref: "#/$defs/per_rule"}}
          else: {$ref: "#/$defs/addresses"}
        size: {type: integer, minimum: 2, maximum: 100}
        file: {type: string}
        locating:
          type: object
          additionalProperties: false
          properties:
            repetitions: {type: integer, minimum: 1, maximum: 1000}
            seconds: {$ref: "#/$defs/positive"}
            dumps: {type: boolean}
            fault_count: {type: integer, minimum: 1, maximum: 1000}
            faults: {$ref: "#/$defs/faults"}
            probe_rate: {$ref: "#/$defs/positive"}
        comparison:
          type: object
          additionalProperties: false
          properties:
            repetitions: {type: integer, minimum: 1, maximum: 1000}
            seconds: {$ref: "#/$defs/positive"}
            faults_of_a_kind: {type: integer, minimum: 1, maximum: 1000}
            faults: {$ref: "#/$defs/faults"}
  traffic:
    type: object
    additionalProperties: false
    required: [production, fuzz, literal_rates, edges, max_loss, time_limit]
    properties:
      production: {$ref: "#/$defs/stream"}
      fuzz: {$ref: "#/$defs/stream"}
      literal_rates: {type: boolean}
      edges: {enum: [auto, socket]}
      max_loss: {type: number, minimum: 0, maximum: 1}
      time_limit:
        type: object
        additionalProperties: false
        required: [production, fuzz]
        properties:
          production: {$ref: "#/$defs/positive"}
          fuzz: {$ref: "#/$defs/positive"}
  fault_count: {type: integer, minimum: 1, maximum: 1000}
  faults: {$ref: "#/$defs/faults"}
  strategies: {$ref: "#/$defs/entries"}
  detectors: {$ref: "#/$defs/entries"}
  experiments:
    type: object
    minProperties: 1
    additionalProperties: false
    properties:
      drawings: {type: object, additionalProperties: false}
      statistics:
        type: object
        additionalProperties: false
        required: [runs, added_rules]
        properties:
          runs: {type: integer, minimum: 1, maximum: 1000}
          added_rules: {$ref: "#/$defs/count"}
      detection: {$ref: "#/$defs/detection"}
      pairs: {$ref: "#/$defs/detection"}
      sensitivity:
        $ref: "#/$defs/repeated"
        unevaluatedProperties: false
        required: [topology, lengths]
        properties:
          topology: {type: string}
          strategies: {$ref: "#/$defs/names"}
          sweep_addresses: {type: array, uniqueItems: true, items: {$ref: "#/$defs/addresses"}}
          lengths:
            type: object
            propertyNames: {enum: [sweep, boundary, nearby, residual]}
            additionalProperties:
              {type: array, minItems: 1, items: {type: integer, minimum: 1, maximum: 32}}
      scaling:
        $ref: "#/$defs/repeated"
        unevaluatedProperties: false
        required: [topology]
        properties: {topology: {type: string}, strategies: {$ref: "#/$defs/names"}}
      as_published:
        $ref: "#/$defs/repeated"
        unevaluatedProperties: false
        required: [topology, seconds]
        properties: {topology: {type: string}, seconds: {$ref: "#/$defs/positive"}}
      overhead:
        $ref: "#/$defs/repeated"
        unevaluatedProperties: false
        required: [sizes, pairs]
        properties:
          pairs: {type: integer, minimum: 1, maximum: 1000}
          sizes: {type: array, minItems: 1, items: {type: integer, minimum: 60, maximum: 1514}}
      tester:
        type: object
        additionalProperties: false
        required: [topology, runs, samples, headers, collision_trials]
        properties:
          topology: {type: string}
          runs: {type: integer, minimum: 1, maximum: 1000}
          samples: {type: integer, minimum: 1, maximum: 1000000}
          headers: {type: integer, minimum: 10, maximum: 100000000}
          collision_trials: {$ref: "#/$defs/count"}
      engines:
        type: object
        additionalProperties: false
        required: [topology, rules, seconds, megabytes]
        properties:
          topology: {type: string}
          rules: {type: array, minItems: 1, items: {$ref: "#/$defs/count"}}
          seconds: {$ref: "#/$defs/positive"}
          megabytes: {$ref: "#/$defs/count"}
          runs: {type: integer, minimum: 1, maximum: 1000}
      locating:
        $ref: "#/$defs/repeated"
        unevaluatedProperties: false
        required: [seconds]
        properties:
          seconds: {$ref: "#/$defs/positive"}
          faults: {$ref: "#/$defs/faults"}
          dumps: {type: boolean}
          probe_rate: {$ref: "#/$defs/positive"}
          strategies: {$ref: "#/$defs/names"}
      ablation:
        $ref: "#/$defs/repeated"
        unevaluatedProperties: false
        properties: {strategies: {$ref: "#/$defs/names"}}
      comparison:
        $ref: "#/$defs/repeated"
        unevaluatedProperties: false
        required: [seconds, faults_of_a_kind]
        properties:
          seconds: {$ref: "#/$defs/positive"}
          faults_of_a_kind: {type: integer, minimum: 1, maximum: 1000}
          faults: {$ref: "#/$defs/faults"}
          detectors: {$ref: "#/$defs/names"}
          strategies: {$ref: "#/$defs/names"}
$defs:
  name: {type: string, pattern: "^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$"}
  names: {type: array, minItems: 1, uniqueItems: true, items: {type: string}}
  entries:
    type: object
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties: {type: object, properties: {type: {type: string}}}
  count: {type: integer, minimum: 1, maximum: 100000000}
  addresses: {type: integer, minimum: 1, maximum: 3000000000}
  per_rule: {type: number, exclusiveMinimum: 0, maximum: 100}
  positive: {type: number, exclusiveMinimum: 0, maximum: 1000000000}
  stream:
    type: object
    additionalProperties: false
    required: [rate]
    properties:
      rate: {$ref: "#/$defs/positive"}
      flows: {type: integer, minimum: 1, maximum: 1000000}
  faults:
    type: object
    minProperties: 1
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties:
      type: object
      required: [type, share]
      properties:
        type: {type: string}
        share: {$ref: "#/$defs/positive"}
  repeated:
    type: object
    required: [repetitions]
    properties:
      repetitions: {type: integer, minimum: 1, maximum: 1000}
  detection:
    $ref: "#/$defs/repeated"
    unevaluatedProperties: false
    required: [sampling, strategies]
    properties:
      sampling: {type: array, minItems: 1, uniqueItems: true, items: {$ref: "#/$defs/count"}}
      production: {type: boolean}
      unlooped: {type: array, uniqueItems: true, items: {$ref: "#/$defs/count"}}
      strategies: {$ref: "#/$defs/names"}
