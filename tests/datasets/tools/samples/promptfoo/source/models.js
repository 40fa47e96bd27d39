// Made-up models that square numbers, and a judge that gives no verdict on 25.
module.exports = class {
  constructor({ config }) { this.config = config; }
  id() { return `made:${this.config.name}`; }
  async callApi(prompt) {
    if (this.config.name === "judge") {
      return prompt.includes("25") ? { error: "The judge is away." } : { output: '{"pass": true, "score": 1, "reason": "Fine."}' };
    }
    const n = Number(prompt.match(/\d/)[0]);
    if (String(n) === process.env.DOWN && this.config.name === "all") return { error: "The model is away." };
    return { output: this.config.name === "all" || n < 5 ? String(n * n) : "25 or so", cost: 0.01 };
  }
};
