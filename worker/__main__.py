"""The program that `digmix worker` becomes, once it has checked the settings and the schema."""

import sys

from store.importing import lasting_imports

with lasting_imports():
    from store.logs import configure_logs
    from store.settings import Settings
    from worker.app import run_worker

settings = Settings()
assert settings.redis_url is not None
configure_logs(settings.log_level)
sys.exit(run_worker(settings, settings.redis_url, temporary="temporary" in sys.argv[1:]))
