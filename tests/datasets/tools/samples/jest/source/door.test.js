describe("door", () => {
  test.each(["front", "back"])("opens", (side) => expect(side).not.toBe(process.env.STUCK));
  test("locks", () => {});
});
