local clock = require('store.clock')
local slot = require('agents.slot')

local node = redis.call('HGET', slot.presence, 'node')
return {
  taken_at = clock.us,
  record = redis.call('GET', slot.record) or nil,
  online = node and node ~= '',
}
