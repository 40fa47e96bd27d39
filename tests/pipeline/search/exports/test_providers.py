"""Where the real LiteLLM addresses each box. No request leaves the process."""

import json
import subprocess
import sys
from importlib.util import find_spec

import pytest

from probewise.pipeline.search.exports import providers
from probewise.pipeline.search.exports.proxy import write_fallbacks

# Prints the hosts that the router asks for each model. The hook holds if the mock is passed by.
ROUTER = """
import contextlib, json, sys
from importlib import import_module
from importlib.util import find_spec

def no_network(event, _):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto"):
        raise RuntimeError("no network")

sys.addaudithook(no_network)
hosts, found = [], {}
for library in map(import_module, filter(find_spec, ["httpx", "httpx2"])):

    def answer(_, request, respond=library.Response):
        hosts.append(request.url.host)
        return respond(400, json={"error": {"message": "mock"}}, request=request)

    library.HTTPTransport.handle_request = answer
import litellm, yaml

litellm.suppress_debug_info = True
config = yaml.safe_load(sys.stdin)
for model in config["model_list"]:
    model["litellm_params"]["api_key"] = "dummy"
# A version of LiteLLM may not know every prefix.
router = litellm.Router(config["model_list"], num_retries=0, ignore_invalid_deployments=True)
for model in config["model_list"]:
    hosts = found[model["model_name"]] = []
    with contextlib.suppress(Exception):
        router.completion(model["model_name"], [{"role": "user", "content": "Hello"}])
print(json.dumps([each["model_name"] for each in router.model_list]))
print(json.dumps(found))
"""
SELF_HOSTED = [
    *(f"{prefix}/x" for prefix in ("hosted_vllm", "lm_studio", "llamafile", "litellm_proxy")),
    *("azure/x", "azure_ai/x", "azure/gpt-4o", "azure/command-r-plus", "custom_openai/x"),
    *("openai/my-llama", "openai/gpt-oss-20b", "gpt-oss-20b", "gpt-2", "gpt-4o-distilled"),
    *("o1-local", "claude-clone", "gemini-2-finetuned", "meta-llama/Llama-3", "unheard_of/x"),
    "anyscale/x",
]
PUBLIC = {
    "nvidia_nim/x": "integrate.api.nvidia.com",
    "sambanova/x": "api.sambanova.ai",
    "replicate/a/x": "api.replicate.com",
    "ollama/x": "localhost",
    "claude-3-5-sonnet-20241022": "api.anthropic.com",
    "gpt-4.1-mini": "api.openai.com",
    "openai/o3": "api.openai.com",
    "ft:gpt-4o-2024-08-06:acme::a1": "api.openai.com",
}
# These log in, or load a model, before they address anything.
UNTRIED = (
    "bedrock",
    "chatgpt",
    "github_",
    "petals",
    "sagemaker",
    "sap",
    "vertex",
    "vllm",
    "watsonx",
)


def boxes_of(prefixes):
    return [f"{prefix}/x" for prefix in prefixes.split() if not prefix.startswith(UNTRIED)]


@pytest.mark.skipif(find_spec("litellm") is None, reason="needs litellm")
def test_no_prompt_is_addressed_to_another_provider(tmp_path):
    own, addressed = boxes_of(providers._UNADDRESSED), boxes_of(providers._ADDRESSED)
    boxes = list(dict.fromkeys([*SELF_HOSTED, *PUBLIC, *own, *addressed]))
    environment = {
        "LITELLM_LOCAL_MODEL_COST_MAP": "True",
        "LITELLM_LOCAL_ANTHROPIC_BETA_HEADERS": "True",
        "AWS_EC2_METADATA_DISABLED": "true",
        "HOME": str(tmp_path),
        "SSL_VERIFY": "False",  # Each client would load the certificates.
    }
    write_fallbacks(boxes, file := tmp_path / "config.yaml", [])
    printed = subprocess.check_output(
        [sys.executable, "-c", ROUTER], input=file.read_text(), text=True, env=environment
    )
    hosts = {box: set(asked) for box, asked in json.loads(printed.splitlines()[-1]).items()}
    assert "anyscale/x" in json.loads(printed.splitlines()[-2])  # A prefix that LiteLLM dropped.
    nowhere = {"fill-in.invalid"}
    assert {box: hosts[box] for box in SELF_HOSTED} == dict.fromkeys(SELF_HOSTED, nowhere)
    hosts["lemonade/x"].discard("localhost")  # LiteLLM asks this machine for the model's details.
    assert {box: hosts[box] for box in own if hosts[box] - nowhere} == {}
    hosts["replicate/a/x"].discard("huggingface.co")  # LiteLLM looks there for a chat template.
    assert {box: hosts[box] for box in PUBLIC} == {box: {host} for box, host in PUBLIC.items()}
    assert [box for box in addressed if hosts[box] & {"api.openai.com", *nowhere}] == []


def test_a_known_prefix_is_kept_and_what_needs_an_address_is_counted(tmp_path):
    boxes = ["hosted_vllm/x", "azure/x", "azure_ai/x", "nvidia_nim/x", "replicate/x"]
    assert [providers.litellm_params(box)["model"] for box in boxes] == boxes
    assert "3 of the 5 models" in write_fallbacks(boxes, tmp_path / "config.yaml", [])[1]
