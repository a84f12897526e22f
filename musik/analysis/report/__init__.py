"""Why a run was not faster: a page of pictures and findings from its telemetry, and an export for Perfetto."""
