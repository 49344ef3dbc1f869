"""`python app.py` starts the dashboard; `app:server` is for other WSGI servers."""

if __name__ == "__main__":
    from influence_ui.cli import main

    raise SystemExit(main())
elif __name__ != "__mp_main__":  # the name under which a spawned process imports this file
    from influence_ui.factory import create_app

    app = create_app()
    server = app.server
