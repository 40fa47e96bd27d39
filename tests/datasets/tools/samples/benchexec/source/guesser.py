"""A made-up verifier, whose verdict is the content of its task."""

from benchexec.tools.template import BaseTool2


class Tool(BaseTool2):
    def executable(self, tool_locator):
        return tool_locator.find_executable("cat")

    def name(self):
        return "Guesser"

    def determine_result(self, run):
        return run.output[0]
