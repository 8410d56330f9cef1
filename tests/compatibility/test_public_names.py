"""The documented functions, parameters, operator properties and command options keep their names."""

import inspect
import re

import bpy

import rotation_inspector
from rotation_inspector import scene


def get_parameter_names(module, name):
    return list(inspect.signature(getattr(module, name)).parameters)


def get_property_names(operator_name):
    return set(getattr(bpy.ops.rotation_inspector, operator_name).get_rna_type().properties.keys())


def test_functions_keep_parameter_names_and_order(expected_values):
    for module, signatures in (
        (rotation_inspector, expected_values["package"]),
        (scene, expected_values["scene"]),
    ):
        for name, parameters in signatures.items():
            assert get_parameter_names(module, name)[: len(parameters)] == parameters, name


def test_operators_keep_property_names(expected_values, enabled):
    for name, properties in expected_values["operators"].items():
        assert set(properties) <= get_property_names(name), name


def test_commands_keep_option_names(expected_values, command):
    for name, options in expected_values["commands"].items():
        assert set(options) <= set(re.findall(r"--[a-z-]+", command(name, "--help").out)), name
