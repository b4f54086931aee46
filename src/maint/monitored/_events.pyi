from maint._base.events.engine import Events

events: Events
