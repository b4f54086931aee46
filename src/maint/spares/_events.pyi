from maint._events.engine import Events

events: Events
