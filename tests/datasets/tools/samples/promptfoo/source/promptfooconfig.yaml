prompts: ["Square {{n}}."]
providers:
  - {id: "file://models.js", label: low, config: {name: low}}
  - {id: "file://models.js", label: all, config: {name: all}}
defaultTest:
  options: {provider: {id: "file://models.js", config: {name: judge}}}
tests:
  - {vars: {n: 4}, assert: [{type: llm-rubric, value: Is right.}]}
  - {vars: {n: 5}, assert: [{type: llm-rubric, value: Is right.}, {type: equals, value: "25"}]}
  - {vars: {n: 6}, assert: [{type: equals, value: "36"}]}
  - {vars: {n: 7}}
