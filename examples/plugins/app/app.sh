# A real app would load each plugin from its "dir".
cat "$TICKWARDEN_COMPONENTS"
exec sleep 86400
