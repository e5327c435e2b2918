from .diffusion.divergence import FILTER_NORM as FILTER_NORM, GRADIENT_NORM as GRADIENT_NORM
from .diffusion.evolution import Schedule as Schedule, evolve as evolve
from .diffusion.solids import (
    coherence_enhancing_3d as coherence_enhancing_3d,
    edge_enhancing_3d as edge_enhancing_3d,
    fibre_map as fibre_map,
    perona_malik_3d as perona_malik_3d,
)
from .diffusion.tensors import (
    Edges as Edges,
    Tensors as Tensors,
    coherence_enhancing as coherence_enhancing,
    corner_keeping as corner_keeping,
    edge_enhancing as edge_enhancing,
    perona_malik as perona_malik,
)
from .diffusion.volume import gradient_norm as gradient_norm
from .frame import (
    Field as Field,
    Frame as Frame,
    Outcome as Outcome,
    by_component as by_component,
    by_shrinking as by_shrinking,
    rms_distance as rms_distance,
    unchanged as unchanged,
)
from .operators.stencils import cell_mean as cell_mean
from .plan import Needs as Needs, Plan as Plan
from .rectangles.search import Sought as Sought, with_rectangles as with_rectangles
from .remedies.spikes import Spikes as Spikes
from .shading.explicit import gwl_flow as gwl_flow
from .shading.fast import lines_reach as lines_reach, smooth_by_lines as smooth_by_lines
from .shading.reweighted import minimise_reweighted as minimise_reweighted
from .shading.tgv import minimise_tgv as minimise_tgv
from .steering.adaptive import (
    edge_axes as edge_axes,
    narrowed as narrowed,
    on_array_axes as on_array_axes,
    shrunk_at_edges as shrunk_at_edges,
)
from .steering.angles import (
    Distortion as Distortion,
    EstimatedAngles as EstimatedAngles,
    Guide as Guide,
    Rotated as Rotated,
)
from .steering.double import double_tensor as double_tensor, two_directions as two_directions
from .steering.fields import matrices as matrices
from .steering.maps import (
    angle_map as angle_map,
    double_map as double_map,
    has_one_direction as has_one_direction,
    shear_map as shear_map,
)
from .steering.printed import nested_directions as nested_directions
from .steering.scales import Scales as Scales
from .steering.shear import EstimatedShear as EstimatedShear, Sheared as Sheared
from .steering.surfaces import (
    ellipsoids as ellipsoids,
    narrowed_normals as narrowed_normals,
    surfaces as surfaces,
)
from .steering.tensor import products as products
from .survey import Survey as Survey
from .tv.coarse import is_heavy as is_heavy
from .tv.elements import Elements as Elements, solve_on_elements as solve_on_elements
from .tv.fista import Dual as Dual, solve as solve
from .tv.penalty import (
    AnyPenalty as AnyPenalty,
    ForwardPenalty as ForwardPenalty,
    Norm as Norm,
    Penalty as Penalty,
    VolumePenalty as VolumePenalty,
)
from .tv.quadratic_program import solve_by_osqp as solve_by_osqp
