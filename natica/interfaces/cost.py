"""How large a step's data are, and what the step then needs."""

from dataclasses import dataclass

_MOST_SUBJECTS_AT_ONCE = 4


@dataclass(frozen=True, kw_only=True)
class Size:
    """What is known of a step's data before anything runs. The first four are one subject's."""

    n_voxels: int = 0
    n_volumes: int = 0
    rank: int = 0
    n_stored: int = 0
    """The values in its images, masked or not."""
    n_subjects: int = 1
    order: int = 0
    """The likely number of components."""
    n_basis: int = 0
    """The values of its temporal basis; 0 for long runs that do without a matrix."""
    map_length: int = 0
    """The voxels of a decomposed map: those of all subjects, where they are joined in space."""
    seconds: float = 0
    """Of the stimulus."""
    n_threads: int = 1
    """The most that the step may have."""

    @property
    def n_values(self) -> int:
        """Of one subject's masked time series."""
        return self.n_voxels * self.n_volumes

    @property
    def subjects_at_once(self) -> int:
        """The threads of a step that gives each subject to one."""
        return min(self.n_threads, self.n_subjects, _MOST_SUBJECTS_AT_ONCE)


@dataclass(frozen=True)
class Cost:
    """An estimate, by which steps are scheduled and cluster jobs are sized."""

    values: float = 0
    """The float32 numbers held at the peak."""
    seconds: float = 0
    """On one core."""
    n_threads: int = 1
    if_too_large: tuple[str, str, str] | None = None
    """The option to blame, why and what to do. With it, a graph that cannot fit is refused."""
