name: dogs
components: [dog.ts]
env:
  DOG_SERVICE: $DOG_SERVICE

triggers:
  - id: now-and-then
    use: interval
    config: { every: 1s, count: 2 }

steps:
  - id: dog-api
    use: pets/dog
    with:
      service: "{{ env.DOG_SERVICE }}"
      breed: "{% if trigger.tick == 0 %}shihtzu{% else %}dragon{% endif %}"

  - id: delay
    use: delay
    with: { duration: 500ms }
    after: dog-api

  - id: url-log
    use: log
    with: { message: "Look at {{ steps.dog-api.url }}" }
    after: delay

  - id: error-log
    use: log
    with: { message: "That failed. {{ steps.dog-api.message }}" }
    after: { step: dog-api, outcome: error }

  - id: end-log
    use: log
    with: { message: "Run {{ run.id }} is done" }
    after: [url-log, error-log]
