from pathlib import Path

RELEASE = Path(__file__).resolve().parent.parent

# The probe and the smoke test ask 127.0.0.1. Visitors come through nginx with the name that they have typed.
ALLOWED_HOSTS = ["127.0.0.1", "localhost"]
INSTALLED_APPS = ["shop"]
MIDDLEWARE = ["django.middleware.common.CommonMiddleware"]
ROOT_URLCONF = "shop.urls"
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

DATABASES = {
    "default": {
        "ENGINE": "django.db.backends.sqlite3",
        # In every release, data/ is a link to the one shared folder.
        "NAME": RELEASE / "data/shop.db",
        # Two releases, the worker and a migration may all write at once.
        "OPTIONS": {"init_command": "pragma journal_mode=wal", "transaction_mode": "IMMEDIATE", "timeout": 20},
    }
}

# Django prints no errors unless DEBUG is set. Each begins with one line that `error_pattern` matches.
LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"plain": {"format": "%(levelname)s %(message)s"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
}
