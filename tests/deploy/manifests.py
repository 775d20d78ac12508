"""Reading the files of a deployment, as the programs that they are for read them."""

import json
import os
import subprocess

import yaml

import stack
from stack.tools import conda_program

ROOT = stack.FOLDER.parent
CHART = ROOT / "deploy" / "helm" / "offramp"


class _Loader(yaml.SafeLoader):
    def compose_mapping_node(self, anchor):
        node = super().compose_mapping_node(anchor)
        keys = [key.value for key, _ in node.value]
        for key in (key for key in keys if keys.count(key) > 1):
            raise yaml.YAMLError(f"The mapping{node.start_mark} repeats the key {key}.")
        return node


def read_yaml(text):
    """PyYAML takes the last of a repeated key. Compose and Kubernetes refuse it, as this does."""
    return yaml.load(text, _Loader)


def call(*command, status=0, **options):
    """All that a program prints, once it has ended with this status."""
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == status, (done.stdout + done.stderr)[-6000:]
    return done


def compose(*arguments, file=ROOT / "docker-compose.yml", status=0):
    program = conda_program("docker-compose", "docker-compose")
    bare = {"PATH": os.environ["PATH"]}  # The file reads variables.
    return call(program, "--file", file, *arguments, status=status, env=bare)


def compose_services(*flags):
    return json.loads(compose(*flags, "config", "--format=json").stdout)["services"]


def helm(*arguments, values=None, status=0):
    program, given = conda_program("helm", "kubernetes-helm"), json.dumps(values or {})
    return call(program, *arguments, "--values=-", status=status, input=given)


def rendered(values=None):
    """The chart's objects, by kind and name."""
    text = helm("template", "offramp", CHART, "--kube-version=1.30.0", values=values).stdout
    objects = filter(None, yaml.load_all(text, _Loader))
    return {(each["kind"], each["metadata"]["name"]): each for each in objects}


def pod_of(workload):
    spec = workload["spec"]
    return (spec["jobTemplate"]["spec"] if "jobTemplate" in spec else spec)["template"]
