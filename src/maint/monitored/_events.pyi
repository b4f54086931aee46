from maint._core.events.engine import Events

events: Events
inspected_events: Events
