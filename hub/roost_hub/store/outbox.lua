-- The outbox of the slot that the script runs in. See outbox.py.
local clock = require('store.clock')

local outbox = {key = KEYS[1] .. ':facts', was_added_to = false}

-- `event.type` is the tag of the event's struct in Python.
function outbox.add(event)
  event.at = clock.ms
  redis.call('XADD', outbox.key, '*', 'fact', cjson.encode(event))
  redis.call('PERSIST', outbox.key)
  outbox.was_added_to = true
end

return outbox
