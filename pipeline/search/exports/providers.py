"""Where LiteLLM is to send a box. In doubt that is nowhere, until the user gives an address."""

import re

# This domain is reserved and never resolves, so no prompt goes to a provider by a wrong guess.
NO_ADDRESS = "http://fill-in.invalid"

# LiteLLM has an address for each of these: the provider's own, or for Ollama this machine.
_ADDRESSED = """
    abliteration ai21_chat aiml amazon_nova anthropic anthropic_text apertis
    assemblyai baseten bedrock bedrock_mantle bytez cerebras charity_engine chatgpt chutes clarifai
    cloudflare codestral cohere cohere_chat cometapi compactifai dashscope datarobot deepinfra
    deepseek empower featherless_ai fireworks_ai friendliai galadriel gemini gigachat github
    github_copilot gmi gradient_ai groq helicone huggingface hyperbolic lambda_ai llamagate manus
    maritalk meta_llama minimax mistral moonshot morph nano-gpt nebius nlp_cloud novita nscale
    nvidia_nim oci ollama ollama_chat openrouter ovhcloud perplexity poe predibase publicai
    replicate sagemaker sagemaker_chat sagemaker_nova sambanova sap sarvam scaleway synthetic
    text-completion-codestral together_ai v0 veniceai vercel_ai_gateway vertex_ai vertex_ai_beta
    volcengine wandb xai xiaomi_mimo zai
"""
# LiteLLM has no address for these, or only for some models. It then sends several to OpenAI.
_UNADDRESSED = """
    a2a ai21 aiohttp_openai azure azure_ai azure_text custom custom_openai databricks
    docker_model_runner heroku hosted_vllm langgraph lemonade litellm_proxy llamafile lm_studio
    oobabooga openai openai_like petals ragflow snowflake text-completion-openai triton vllm
    watsonx watsonx_text xinference
"""
# Only a vendor's own words may follow: gpt-4o-distilled is somebody else's model.
_VARIANT = (
    r"(-([\d.]+k?|mini|nano|pro|turbo|instruct|preview|latest|chat|codex|max|search|audio|"
    r"instant|haiku|sonnet|opus|flash|lite|exp|thinking))"
)
_OPENAI = rf"(ft:)?((chat)?gpt-(3\.5|[4-9](\.\d+|o)?)|o\d){_VARIANT}*(?(1):.+)"
_FAMILIES = {"openai": _OPENAI, "anthropic": f"claude{_VARIANT}+", "gemini": f"gemini{_VARIANT}+"}


def litellm_params(box: str) -> dict[str, str]:
    """Return the model, with an ``api_base`` to fill in unless the name says where it is."""
    prefix, _, name = box.partition("/")
    # openai/ is also how LiteLLM names any server that speaks OpenAI's protocol.
    if name and (
        prefix in _ADDRESSED.split() or (prefix == "openai" and re.fullmatch(_OPENAI, name))
    ):
        return {"model": box}
    if name and prefix in _UNADDRESSED.split():
        return {"model": box, "api_base": NO_ADDRESS}
    for provider, pattern in _FAMILIES.items():
        if re.fullmatch(pattern, box):
            return {"model": f"{provider}/{box}"}
    return {"model": f"openai/{box}", "api_base": NO_ADDRESS}
