"""Apply Rotation preserves the render, or raises. Blender's built-in Apply confirms each rejection."""

import bmesh
import bpy
import numpy as np
import pytest

from rotation_inspector import RotationError, scene
from rotation_inspector.features.gallery.meshes import enable_nodes
from support.models import add_asymmetric_mesh
from support.scene_state import assert_unchanged, capture_state
from support.scenes import add_collection, add_object, get_evaluated_vertices, select_objects

# Thresholds for the mean absolute difference between two images.
MAX_EQUAL_IMAGE_ERROR = 0.001
MIN_CHANGED_IMAGE_ERROR = 0.003


@pytest.fixture
def render(empty_scene, tmp_path):
    camera = add_object("Camera", (90, 0, 0), data=bpy.data.cameras.new("Camera"), location=(0, -9, 0))
    camera.data.type, camera.data.ortho_scale = "ORTHO", 3.5
    add_object("Sun", (60, 20, 10), data=bpy.data.lights.new("Sun", "SUN")).data.energy = 3
    empty_scene.camera = camera
    settings = empty_scene.render
    settings.engine, settings.resolution_x, settings.resolution_y = "CYCLES", 32, 32
    settings.filepath, settings.dither_intensity = str(tmp_path / "render.png"), 0
    empty_scene.cycles.samples, empty_scene.cycles.max_bounces = 8, 0
    empty_scene.cycles.use_denoising = False

    def render_pixels():
        bpy.ops.render.render(write_still=True)
        image = bpy.data.images.load(settings.filepath)
        pixels = np.array(image.pixels[:]).reshape(-1, 4)[:, :3]
        bpy.data.images.remove(image)
        assert pixels.max() > 0.1
        return pixels

    return render_pixels


def add_ellipsoid(name="Ellipsoid", has_uvs=True, **options):
    mesh = bpy.data.meshes.new(name)
    editable_mesh = bmesh.new()
    if has_uvs:
        editable_mesh.loops.layers.uv.new("UVMap")
    bmesh.ops.create_uvsphere(editable_mesh, u_segments=16, v_segments=8, radius=1, calc_uvs=has_uvs)
    bmesh.ops.scale(editable_mesh, vec=(1, 0.8, 1.4), verts=editable_mesh.verts)
    editable_mesh.to_mesh(mesh)
    editable_mesh.free()
    mesh.shade_smooth()
    return add_object(name, **{"degrees": (90, 0, 90), "data": mesh} | options)


def create_node(tree, type_name, inputs=None, **settings):
    """Add a node to `tree`. Each value in `inputs` is an output socket to link, or a default value."""
    node = tree.nodes.new(type_name)
    for name, value in settings.items():
        setattr(node, name, value)
    for name, value in (inputs or {}).items():
        if isinstance(value, bpy.types.NodeSocket):
            tree.links.new(value, node.inputs[name])
        else:
            node.inputs[name].default_value = value
    return node


class MaterialBuilder:
    """Builds the node tree of a new material, which is assigned to `obj`."""

    def __init__(self, obj):
        self.material = bpy.data.materials.new("TestMaterial")
        self.tree = enable_nodes(self.material)
        self.shader, self.output_node = (
            self.tree.nodes[name] for name in ("Principled BSDF", "Material Output")
        )
        obj.data.materials.append(self.material)

    def add_node(self, type_name, output=0, inputs=None, **settings):
        return create_node(self.tree, f"ShaderNode{type_name}", inputs, **settings).outputs[output]

    def add_image_texture(self, vector=None, **settings):
        image = bpy.data.images.new("Grid", 32, 32)
        image.generated_type = "COLOR_GRID"
        return self.add_node("TexImage", 0, {"Vector": vector} if vector else {}, image=image, **settings)

    def link_input(self, name, output):
        self.tree.links.new(
            output, (self.output_node if name in self.output_node.inputs else self.shader).inputs[name]
        )

    def link_base_color(self, *arguments, **settings):
        self.link_input("Base Color", self.add_node(*arguments, **settings))

    def add_normal_map(self, **settings):
        self.link_input(
            "Normal",
            self.add_node("NormalMap", 0, {"Color": self.add_image_texture(), "Strength": 0.4}, **settings),
        )

    def enable_anisotropy(self, tangent=None):
        for name, value in (("Metallic", 1), ("Roughness", 0.4), ("Anisotropic", 1)):
            self.shader.inputs[name].default_value = value
        if tangent:
            self.link_input("Tangent", self.add_node("Tangent", direction_type=tangent))

    def add_displacement(self, type_name, inputs, **settings):
        self.material.displacement_method = "DISPLACEMENT"
        self.link_input("Displacement", self.add_node(type_name, 0, inputs, **settings))

    def add_texture_group(self, vector=None):
        """Add a gradient texture inside a node group, linked to the group's input if `vector` is given."""
        tree = bpy.data.node_groups.new("Pattern", "ShaderNodeTree")
        tree.interface.new_socket("Vector", in_out="INPUT", socket_type="NodeSocketVector")
        tree.interface.new_socket("Color", in_out="OUTPUT", socket_type="NodeSocketColor")
        inputs = {"Vector": tree.nodes.new("NodeGroupInput").outputs[0]} if vector else {}
        source = create_node(tree, "ShaderNodeTexGradient", inputs)
        create_node(tree, "NodeGroupOutput", {0: source.outputs[0]})
        self.link_base_color("Group", 0, {"Vector": vector} if vector else {}, node_tree=tree)


AXIS_DEPENDENT_MATERIALS = {
    "object-space normal map": lambda builder: builder.add_normal_map(space="OBJECT"),
    "anisotropy": lambda builder: builder.enable_anisotropy(),
    "anisotropic glossy": lambda builder: builder.link_input(
        "Surface", builder.add_node("BsdfAnisotropic", 0, {"Anisotropy": 0.9, "Roughness": 0.4})
    ),
    "radial tangent": lambda builder: builder.enable_anisotropy("RADIAL"),
    "geometry's tangent": lambda builder: builder.link_base_color("NewGeometry", "Tangent"),
    "vector transform": lambda builder: builder.link_base_color(
        "VectorTransform", 0, {0: builder.add_node("NewGeometry", "Normal")}, convert_to="OBJECT"
    ),
    "position attribute": lambda builder: builder.link_base_color(
        "Attribute", "Vector", attribute_name="position"
    ),
    "rotation attribute": lambda builder: builder.link_base_color(
        "Attribute", "Vector", attribute_type="OBJECT", attribute_name="rotation_euler"
    ),
    "vector displacement": lambda builder: builder.add_displacement(
        "VectorDisplacement", {"Vector": (0, 0.5, 0.5, 1), "Scale": 1}, space="OBJECT"
    ),
    "object coordinates": lambda builder: builder.link_base_color("TexCoord", "Object"),
    "object-space normal": lambda builder: builder.link_base_color("TexCoord", "Normal"),
    "box projection": lambda builder: builder.link_input(
        "Base Color", builder.add_image_texture(builder.add_node("NewGeometry", "Position"), projection="BOX")
    ),
    "sky": lambda builder: builder.link_base_color("TexSky"),
    "generated coordinates in a group": lambda builder: builder.add_texture_group(),
}
AXIS_INDEPENDENT_MATERIALS = {
    "image": lambda builder: builder.link_input("Base Color", builder.add_image_texture()),
    "tangent-space normal map": lambda builder: builder.add_normal_map(),
    "world-space normal map": lambda builder: builder.add_normal_map(space="WORLD"),
    "bump": lambda builder: builder.link_input(
        "Normal", builder.add_node("Bump", 0, {"Height": builder.add_image_texture()})
    ),
    "anisotropy along the UV map": lambda builder: builder.enable_anisotropy("UV_MAP"),
    "displacement": lambda builder: builder.add_displacement(
        "Displacement", {"Height": builder.add_image_texture(), "Scale": 0.2}
    ),
    "tangent-space displacement": lambda builder: builder.add_displacement(
        "VectorDisplacement", {"Vector": builder.add_image_texture(), "Scale": 0.2}, space="TANGENT"
    ),
    "world position": lambda builder: builder.link_base_color("NewGeometry", "Position"),
    "UV coordinates into a group": lambda builder: builder.add_texture_group(
        builder.add_node("TexCoord", "UV")
    ),
    "another object's coordinates": lambda builder: builder.link_base_color(
        "TexCoord", "Object", object=add_object()
    ),
    "unconnected texture": lambda builder: builder.add_node("Invert", 0, {1: builder.add_node("TexChecker")}),
}


def add_nodes_modifier(obj, build_nodes):
    """Add a Geometry Nodes modifier to `obj`. `build_nodes(tree, geometry)` returns the last node."""
    tree = bpy.data.node_groups.new("Nodes", "GeometryNodeTree")
    for direction in ("INPUT", "OUTPUT"):
        tree.interface.new_socket("Geometry", in_out=direction, socket_type="NodeSocketGeometry")
    last_node = build_nodes(tree, tree.nodes.new("NodeGroupInput").outputs[0])
    create_node(tree, "NodeGroupOutput", {0: last_node.outputs[0]})
    obj.modifiers.new("TestModifier", "NODES").node_group = tree


def add_collection_info_user(reset_transforms):
    """Add an ellipsoid to a collection that another object's Geometry Nodes instance."""
    ellipsoid = add_ellipsoid(
        collection=add_collection("Ellipsoids"), location=(0, 0, 0) if not reset_transforms else (50, 0, 0)
    )
    inputs = {
        "Collection": ellipsoid.users_collection[0],
        "Separate Children": True,
        "Reset Children": reset_transforms,
    }
    add_nodes_modifier(
        add_asymmetric_mesh("Instancer", location=(1, 0, 0)),
        lambda tree, _: create_node(tree, "GeometryNodeCollectionInfo", inputs),
    )
    return ellipsoid


def add_collection_info_with_reset():
    return add_collection_info_user(reset_transforms=True), 'modifier "TestModifier" of "Instancer"'


def add_render_only_collection_info():
    case = add_collection_info_with_reset()
    bpy.context.view_layer.update()
    bpy.data.objects["Instancer"].hide_viewport = True
    return case


def add_instanced_child(type_name):
    parent = add_asymmetric_mesh("Instancer", instance_type=type_name, show_instancer_for_render=False)
    parent.use_instance_vertices_rotation = True
    return add_ellipsoid(parent=parent, scale=(0.5, 0.5, 0.5)), 'its parent "Instancer" creates instances'


def add_face_instances():
    return add_instanced_child("FACES")


def add_vertex_instances():
    return add_instanced_child("VERTS")


def add_particle_instances():
    ellipsoid, emitter = add_ellipsoid(location=(50, 0, 0)), add_asymmetric_mesh("Instancer")
    settings = emitter.modifiers.new("TestModifier", "PARTICLE_SYSTEM").particle_system.settings
    settings.type, settings.count, settings.hair_length = "HAIR", 3, 1
    settings.render_type, settings.instance_object, settings.particle_size = "OBJECT", ellipsoid, 0.7
    return ellipsoid, "particle settings"


def add_object_font():
    text = add_object("Text", (90, 0, 0), data=bpy.data.curves.new("Text", "FONT"), instance_type="VERTS")
    text.data.body, text.data.family = "a", "Ellipsoid "
    return add_ellipsoid("Ellipsoid a", location=(50, 0, 0)), 'the text "Text"'


def add_instances_on_points():
    def build_nodes(tree, geometry):
        bar = create_node(tree, "GeometryNodeMeshCube", {"Size": (0.6, 0.05, 0.05)})
        return create_node(
            tree, "GeometryNodeInstanceOnPoints", {"Points": geometry, "Instance": bar.outputs[0]}
        )

    add_nodes_modifier(ellipsoid := add_ellipsoid(), build_nodes)
    return ellipsoid, 'modifier "TestModifier"'


def add_object_space_material(obj):
    builder = MaterialBuilder(obj)
    builder.link_base_color("TexCoord", "Object")
    return builder.material


def add_set_material_node():
    material = add_object_space_material(add_asymmetric_mesh(hide_render=True))
    add_nodes_modifier(
        ellipsoid := add_ellipsoid(),
        lambda tree, geometry: create_node(
            tree, "GeometryNodeSetMaterial", {0: geometry, "Material": material}
        ),
    )
    return ellipsoid, 'modifier "TestModifier"'


def add_boolean_material_transfer():
    ellipsoid, cutter = add_ellipsoid(), add_asymmetric_mesh(location=(-0.4, -1.2, -0.4), hide_render=True)
    add_object_space_material(cutter)
    boolean = ellipsoid.modifiers.new("TestModifier", "BOOLEAN")
    boolean.object, boolean.material_mode = cutter, "TRANSFER"
    return ellipsoid, 'modifier "TestModifier"'


def add_stored_position_attribute():
    def build_nodes(tree, geometry):
        position = tree.nodes.new("GeometryNodeInputPosition").outputs[0]
        inputs = {"Geometry": geometry, "Name": "Stored", "Value": position}
        return create_node(tree, "GeometryNodeStoreNamedAttribute", inputs, data_type="FLOAT_VECTOR")

    add_nodes_modifier(ellipsoid := add_ellipsoid(), build_nodes)
    MaterialBuilder(ellipsoid).link_base_color("Attribute", "Vector", attribute_name="Stored")
    return ellipsoid, 'modifier "TestModifier"'


def add_normal_edit_modifier():
    modifier = (ellipsoid := add_ellipsoid()).modifiers.new("TestModifier", "NORMAL_EDIT")
    modifier.offset = (0, 0, 1)
    return ellipsoid, 'modifier "TestModifier"'


def add_normal_map_without_uvs():
    builder = MaterialBuilder(ellipsoid := add_ellipsoid(has_uvs=False))
    builder.link_input("Normal", builder.add_node("NormalMap", 0, {"Color": (1, 0.5, 0.7, 1)}))
    return ellipsoid, 'node "Normal Map"'


def add_axis_dependent_material(name):
    AXIS_DEPENDENT_MATERIALS[name](MaterialBuilder(ellipsoid := add_ellipsoid()))
    return ellipsoid, 'material "TestMaterial"'


AXIS_DEPENDENT_SCENES = [
    add_collection_info_with_reset,
    add_render_only_collection_info,
    add_face_instances,
    add_vertex_instances,
    add_particle_instances,
    add_object_font,
    add_instances_on_points,
    add_set_material_node,
    add_boolean_material_transfer,
    add_stored_position_attribute,
    add_normal_edit_modifier,
    add_normal_map_without_uvs,
]


@pytest.mark.parametrize("case", [*AXIS_DEPENDENT_MATERIALS, *AXIS_DEPENDENT_SCENES])
def test_apply_rotation_rejects_change_in_render(case, render):
    ellipsoid, expected_message = add_axis_dependent_material(case) if isinstance(case, str) else case()
    expected_pixels = render()
    before = capture_state()
    with pytest.raises(RotationError, match=expected_message):
        scene.apply_rotation(ellipsoid)
    assert_unchanged(before)
    select_objects(ellipsoid)
    bpy.ops.object.transform_apply(location=False, rotation=True, scale=False)
    assert np.abs(render() - expected_pixels).mean() > MIN_CHANGED_IMAGE_ERROR


def assert_apply_preserves_render(root, render):
    expected_pixels = render()
    scene.apply_rotation(root)
    assert scene.read(root, "basis").angle == 0
    assert np.abs(render() - expected_pixels).mean() < MAX_EQUAL_IMAGE_ERROR


@pytest.mark.parametrize("name", AXIS_INDEPENDENT_MATERIALS)
@pytest.mark.parametrize("degrees", [(90, 0, 90), (20, 30, 40)], ids=["aligned", "unaligned"])
def test_apply_rotation_accepts_axis_independent_material(name, degrees, render):
    AXIS_INDEPENDENT_MATERIALS[name](MaterialBuilder(ellipsoid := add_ellipsoid(degrees=degrees)))
    assert_apply_preserves_render(ellipsoid, render)


def add_neutral_normal_map():
    """Add the unlinked Normal Map node that the FBX importer creates."""
    builder = MaterialBuilder(ellipsoid := add_ellipsoid(has_uvs=False))
    builder.link_input("Normal", builder.add_node("NormalMap"))
    return ellipsoid


def add_non_uniform_scale_with_normal_map():
    MaterialBuilder(ellipsoid := add_ellipsoid(scale=(1, 0.5, 1.2))).add_normal_map()
    return ellipsoid


def add_collection_info_without_reset():
    return add_collection_info_user(reset_transforms=False)


def add_collection_instance():
    ellipsoid = add_ellipsoid(collection=add_collection("Ellipsoids"))
    add_object(
        instance_type="COLLECTION", instance_collection=ellipsoid.users_collection[0], location=(1, 0, 1)
    )
    return ellipsoid


def add_instancer_child():
    child, _ = add_face_instances()
    child.parent.parent = add_object("Root", (90, 0, 0))
    return child.parent.parent


def add_axis_independent_nodes():
    add_nodes_modifier(
        ellipsoid := add_ellipsoid(),
        lambda tree, geometry: create_node(tree, "GeometryNodeSubdivideMesh", {0: geometry}),
    )
    return ellipsoid


def add_mirror_with_weighted_normals():
    ellipsoid = add_asymmetric_mesh(degrees=(90, 0, 90))
    ellipsoid.data.shade_smooth()
    for type_name in ("MIRROR", "BEVEL", "WEIGHTED_NORMAL"):
        ellipsoid.modifiers.new(type_name, type_name)
    return ellipsoid


@pytest.mark.parametrize(
    "case",
    [
        add_neutral_normal_map,
        add_non_uniform_scale_with_normal_map,
        add_collection_info_without_reset,
        add_collection_instance,
        add_instancer_child,
        add_axis_independent_nodes,
        add_mirror_with_weighted_normals,
    ],
)
def test_apply_rotation_accepts_scene_with_unchanged_render(case, render):
    assert_apply_preserves_render(case(), render)


@pytest.mark.parametrize("material_name", [None, "tangent-space normal map", "displacement"])
def test_apply_rotation_rejects_shear_that_changes_shading(material_name, render):
    ellipsoid = add_ellipsoid(degrees=(20, 30, 40), scale=(1, 0.2, 1.2))
    if material_name:
        AXIS_INDEPENDENT_MATERIALS[material_name](MaterialBuilder(ellipsoid))
    with pytest.raises(RotationError, match="non-uniform scale and is not axis-aligned"):
        scene.apply_rotation(ellipsoid)
    if not material_name:
        ellipsoid.data.shade_flat()
        assert_apply_preserves_render(ellipsoid, render)


@pytest.mark.usefixtures("empty_scene")
def test_apply_rotation_rejects_external_modifier_active_on_one_frame():
    origin, bent = add_asymmetric_mesh("Origin", degrees=(90, 0, 90)), add_asymmetric_mesh("Bent")
    twist = bent.modifiers.new("Twist", "SIMPLE_DEFORM")
    twist.origin = origin
    for frame, twist.angle in ((100, 0), (14, 0), (13, 1), (12, 0), (1, 0)):
        twist.keyframe_insert("angle", frame=frame)
    with pytest.raises(RotationError, match='modifier "Twist" of "Bent"'):
        scene.apply_rotation(origin)
    bpy.context.scene.frame_set(13)
    before = get_evaluated_vertices(bent)
    select_objects(origin)
    bpy.ops.object.transform_apply()
    assert np.abs(get_evaluated_vertices(bent) - before).max() > 0.05
