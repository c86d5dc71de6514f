-- The members of projects.
local clock = require('store.clock')
local slot = require('features.board.slot')

local members = {}

function members.has(project_id, agent_id)
  return redis.call('EXISTS', slot.key('member', project_id, agent_id)) == 1
end

function members.is_lead(project_id, agent_id)
  return redis.call('HGET', slot.key('project', project_id), 'lead_id') == agent_id
end

function members.add(project_id, agent_id, role)
  local order = slot.next_in_order()
  redis.call('ZADD', slot.key('project', project_id, 'members'), order, agent_id)
  redis.call('ZADD', slot.key('author', agent_id, 'projects'), order, project_id)
  redis.call('HSET', slot.key('member', project_id, agent_id), 'role', role, 'joined_at', clock.ms)
end

function members.remove(project_id, agent_id)
  redis.call('ZREM', slot.key('project', project_id, 'members'), agent_id)
  redis.call('ZREM', slot.key('author', agent_id, 'projects'), project_id)
  redis.call('DEL', slot.key('member', project_id, agent_id))
end

return members
