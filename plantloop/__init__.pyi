from controllers import *  # noqa: F403
from cosim import *  # noqa: F403
from fmus import *  # noqa: F403
