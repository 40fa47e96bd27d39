model_deployments:
  - &low
    name: made/low
    model_name: made/low
    tokenizer_name: simple/tokenizer1
    max_sequence_length: 2048
    client_spec: {class_name: source.squares.Made}
  - {<<: *low, name: made/high, model_name: made/high}
