-- Adds webhook deliveries to the board's outbox, since the outbound queue is in another slot.
local outbox = require('store.outbox')
local slot = require('features.board.slot')

local webhooks = {}

local function add_to_outbox(delivery)
  delivery.type = 'webhook_delivery'
  outbox.add(delivery)
end

-- Roost 0.1.0 keeps waiting deliveries in a list. Move any that are there into the outbox.
function webhooks.migrate_deliveries()
  local list = slot.key('outbox')
  local records = redis.call('LRANGE', list, 0, -1)
  for _, record in ipairs(records) do add_to_outbox(cjson.decode(record)) end
  if #records > 0 then redis.call('DEL', list) end
end

local function subscribes_to(webhook, event)
  for _, wanted in ipairs(webhook.events) do
    if wanted == event then return true end
  end
  return false
end

-- Add a delivery for each of the project's webhooks that subscribes to `event`.
function webhooks.announce(write, event, payload)
  local records = redis.call('HVALS', slot.key('project', write.project_id, 'webhooks'))
  if #records == 0 then return end
  webhooks.migrate_deliveries() -- They are older, so they must stay ahead in their lanes.

  local body = cjson.encode({event = event, project_id = write.project_id, payload = payload})
  for _, record in ipairs(records) do
    local webhook = cjson.decode(record)
    if subscribes_to(webhook, event) then
      add_to_outbox({
        id = slot.uuid(write.seed .. webhook.id .. event),
        lane = webhook.id,
        url = webhook.url,
        secret = webhook.secret,
        body = body,
      })
    end
  end
end

return webhooks
