local clock = require('store.clock')
local slot = require('agents.slot')
local instances = require('agents.instances')

return {
  taken_at = clock.us,
  record = redis.call('GET', slot.record) or nil,
  online = #instances.connected() > 0,
}
