$schema: https://json-schema.org/draft/2020-12/schema
description: config.yaml, after each {quick, paper} pair has been replaced by the scale's value
type: object
additionalProperties: false
required: [experiments]
properties:
  seed: {type: integer, default: 1}
  scale: {enum: [quick, paper], default: quick}
  engine: {enum: [auto, cmdstan, embedded], default: auto}
  results: {type: string, minLength: 1, default: results}
  include_paths: &folders {type: array, items: {type: string, minLength: 1}, default: []}
  experiments:
    type: object
    minProperties: 1
    propertyNames: {type: string, pattern: "^[A-Za-z][A-Za-z0-9_]*$"}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        title: {type: string}
        data: {type: string, minLength: 1}

        model: {type: string, minLength: 1}
        include_paths: *folders
        columns:
          type: object
          default: {}
          additionalProperties: {type: [string, array], minItems: 1, items: {type: string}}
        rows: {type: integer, minimum: 1}
        constants: {type: object, default: {}}
        vars: {type: array, minItems: 1, items: {type: string}}
        samplers:
          type: array
          minItems: 1
          uniqueItems: true
          items: {enum: [nuts, rwm, mala, albert_chib, ardia]}
          default: [nuts]
        nuts:
          type: object
          default: {}
          additionalProperties: false
          properties:
            metric: {enum: [diag_e, dense_e, unit_e]}
            adapt_delta: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
            max_treedepth: {type: integer, minimum: 1}
            step_size: {type: number, exclusiveMinimum: 0}
            init_radius: {type: number, minimum: 0}
        estimators:
          type: array
          minItems: 1
          uniqueItems: true
          items: {type: string, pattern: "^(auto|cf|secf|degree[1-9][0-9]?)$"}
          default: [auto]
        quantiles:
          type: array
          items: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
        ess: {type: number, exclusiveMinimum: 0}
        coordinates: {enum: [unconstrained, natural], default: unconstrained}
        warmup: {type: integer, minimum: 1, default: 1000}
        pilot_draws: {type: integer, minimum: 100, default: 2000}
        draws: {type: integer, minimum: 100, default: 2000}
        replicates: {type: integer, minimum: 2, default: 8}
        batch: {type: integer, minimum: 1, default: 25}

        study: {type: string}
        settings: {type: object, default: {}, additionalProperties: {type: integer}}
        jobs: {type: integer, minimum: 1, default: 1}
