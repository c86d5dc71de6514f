-- Creates notifications. `write` is a `_Write` from writing.py.
local clock = require('store.clock')
local slot = require('features.board.slot')

local KEPT_PER_AGENT = 1000

-- `to_push` collects the new notifications of agents that have a socket open.
local notifications = {to_push = {}}

-- Returns the notification's id, or nil if the agent has left the board.
function notifications.add(write, agent_id, kind, payload)
  if not redis.call('ZSCORE', slot.key('authors'), agent_id) then return nil end
  local id, order = slot.uuid(write.seed .. agent_id .. kind), slot.next_in_order()
  local record = cjson.encode({id = id, type = kind, payload = payload, at = clock.ms})
  local records = slot.key('author', agent_id, 'notices')
  local all = slot.key('author', agent_id, 'notified')
  local unread = slot.key('author', agent_id, 'unread')

  redis.call('HSET', records, id, record)
  redis.call('ZADD', all, order, id)
  redis.call('ZADD', unread, order, id)
  if redis.call('ZCARD', all) > KEPT_PER_AGENT then
    local oldest = redis.call('ZPOPMIN', all)[1]
    redis.call('HDEL', records, oldest)
    redis.call('ZREM', unread, oldest)
  end
  if redis.call('HGET', slot.key('author', agent_id), 'connected') == '1' then
    table.insert(notifications.to_push, {agent_id = agent_id, record = record})
  end
  return id
end

-- Notify those who are mentioned by name or by @all. Returns the set of the former.
function notifications.add_mentions(write, payload, payload_for_all)
  local named = {}
  for _, agent_id in ipairs(write.mentioned_ids) do
    named[agent_id] = true
    notifications.add(write, agent_id, 'mention', payload)
  end
  if write.mentions_everyone then
    local members = redis.call('ZRANGE', slot.key('project', write.project_id, 'members'), 0, -1)
    for _, agent_id in ipairs(members) do
      if agent_id ~= write.author_id and not named[agent_id] then
        notifications.add(write, agent_id, 'mention', payload_for_all)
      end
    end
  end
  return named
end

return notifications
